#pragma once

#include <memory>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Learns new sources' baselines when stages.h says that they are due, on a thread of its own and
/// only on the leader. Also serves the schedule and each source's status.
std::unique_ptr<Module> make_self_learning(Context& context, const Feed& feed,
                                           const Alerts& alerts);

}  // namespace suavity::daemon
