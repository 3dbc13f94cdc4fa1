#pragma once

#include <string>

#include "daemon/context.h"

namespace suavity::daemon {

/// Each source's latest values and the daemon's own health, in Prometheus's text format.
std::string render_metrics(Context& context);

}  // namespace suavity::daemon
