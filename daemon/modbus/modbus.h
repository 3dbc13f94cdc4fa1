#pragma once

#include <memory>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Serves each source's registers by Modbus TCP, if that is configured. Every daemon needs the
/// module, since it keeps a table.
std::unique_ptr<Module> make_modbus(Context& context, const Feed& feed, const Alerts& alerts);

}  // namespace suavity::daemon
