#pragma once

#include "daemon/archive/feed.h"
#include "daemon/config/config.h"
#include "daemon/outputs/receivers.h"

namespace suavity::daemon {

/// Has alert events mailed. Each address is a receiver of its own, so that one which is full or
/// gone holds up no other, and is not passed over in silence. Throws ConfigError.
void add_email(const Config& config, const Feed& feed, Receivers& receivers);

}  // namespace suavity::daemon
