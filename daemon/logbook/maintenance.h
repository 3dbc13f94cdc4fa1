#pragma once

#include <functional>
#include <memory>
#include <string>

#include "daemon/context.h"

namespace suavity::daemon {

/// Keeps the maintenance windows, and serves their part of LogbookService. `on_end` is called on
/// the writer's thread when a source's window has ended.
std::unique_ptr<Module> make_maintenance(
    Context& context, std::function<void(Transaction&, const std::string& source_id)> on_end);

/// For appliers: whether the source is in maintenance at the entry's time.
bool in_maintenance(Transaction& transaction, const std::string& source_id);

}  // namespace suavity::daemon
