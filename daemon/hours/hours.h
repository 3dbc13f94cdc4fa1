#pragma once

#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// HoursService.
void serve_hours(Context& context, const Feed& feed);

}  // namespace suavity::daemon
