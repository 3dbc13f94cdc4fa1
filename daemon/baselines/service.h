#pragma once

#include "daemon/archive/feed.h"
#include "daemon/baselines/baselines.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Registers the methods of BaselineService, but for those of self_learning.h.
void serve_baselines(Context& context, const Feed& feed, const Baselines& baselines);

}  // namespace suavity::daemon
