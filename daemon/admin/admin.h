#pragma once

#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// The AdminService's status and backups.
void serve_admin(Context& context, const Feed& feed);

}  // namespace suavity::daemon
