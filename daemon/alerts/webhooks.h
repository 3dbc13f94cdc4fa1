#pragma once

#include "daemon/archive/feed.h"
#include "daemon/config/config.h"
#include "daemon/outputs/receivers.h"

namespace suavity::daemon {

/// Has each alert event posted to each webhook, in its format. Throws ConfigError.
void add_webhooks(const Config& config, const Feed& feed, Receivers& receivers);

}  // namespace suavity::daemon
