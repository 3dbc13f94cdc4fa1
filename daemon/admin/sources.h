#pragma once

#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// The SourceService.
void serve_sources(Context& context, const Feed& feed);

}  // namespace suavity::daemon
