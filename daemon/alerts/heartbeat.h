#pragma once

#include <memory>

#include "daemon/alerts/alerts.h"

namespace suavity::daemon {

/// Calls the configured URL at intervals, but only while alerts work: a dead man's switch.
std::unique_ptr<Module> make_heartbeat(Context& context, Alerts& alerts);

}  // namespace suavity::daemon
