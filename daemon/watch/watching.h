#pragma once

#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// WatchReadings.
void serve_watching(Context& context, Feed& feed);

}  // namespace suavity::daemon
