#pragma once

#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// History and trends.
void serve_queries(Context& context, const Feed& feed);

}  // namespace suavity::daemon
