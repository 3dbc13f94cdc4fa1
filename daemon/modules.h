#pragma once

#include <memory>
#include <vector>

#include "daemon/log/module.h"

namespace suavity::daemon {

struct Context;

/// Applies readings and changes of sources to the tables, and keeps those tidy.
std::unique_ptr<Module> make_recorder(Context& context);
/// The AdminService's tokens, and the check of every call against them.
std::unique_ptr<Module> make_tokens(Context& context);
/// Adds baselines and alerts, which must see each reading in that order.
void add_monitoring(Context& context, std::vector<std::unique_ptr<Module>>& modules);
/// Posts each alert event to each webhook, in order and at least once. How far each has got is in
/// the log, so a restarted daemon, or the next leader of a cluster, goes on from there.
std::unique_ptr<Module> make_webhooks(Context& context);
/// The API as Connect and gRPC-Web, the dashboard, and /metrics.
std::unique_ptr<Module> make_http_server(Context& context);

// Services with no state of their own.

void serve_publishing(Context& context);
void serve_watching(Context& context);
/// History and trends.
void serve_queries(Context& context);
void serve_sources(Context& context);
/// The AdminService's status and backups.
void serve_admin(Context& context);

}  // namespace suavity::daemon
