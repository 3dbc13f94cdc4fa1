#pragma once

#include <memory>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "daemon/outputs/receivers.h"

namespace suavity::daemon {

/// Has the leader publish the sources' state and the alert events to a broker, if there is one.
/// Every daemon needs the module, since it keeps a table. Throws ConfigError.
std::unique_ptr<Module> make_mqtt(Context& context, const Feed& feed, const Alerts& alerts,
                                  Receivers& receivers);

}  // namespace suavity::daemon
