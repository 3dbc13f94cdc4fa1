#pragma once

#include <memory>

#include "daemon/log/module.h"

namespace suavity::daemon {

struct Context;

/// Applies readings and changes of sources to the tables, and keeps those tidy.
std::unique_ptr<Module> make_recorder(Context& context);
/// The AdminService's tokens, and the check of every call against them.
std::unique_ptr<Module> make_tokens(Context& context);

// Services with no state of their own.

void serve_publishing(Context& context);
void serve_watching(Context& context);
/// History and trends.
void serve_queries(Context& context);
void serve_sources(Context& context);
/// The AdminService's status and backups.
void serve_admin(Context& context);

}  // namespace suavity::daemon
