#pragma once

#include <functional>
#include <memory>
#include <string>

#include "daemon/context.h"
#include "daemon/tls/certificates.h"

namespace suavity::daemon {

/// Gives the text of /metrics. It is called on the server's thread.
using MetricsSource = std::function<std::string()>;

/// The API as Connect and gRPC-Web, the dashboard, and /metrics.
std::unique_ptr<Module> make_http_server(Context& context, const Certificates& certificates,
                                         MetricsSource metrics);

}  // namespace suavity::daemon
