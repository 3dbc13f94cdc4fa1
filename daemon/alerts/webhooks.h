#pragma once

#include <memory>

#include "daemon/context.h"

namespace suavity::daemon {

/// Posts each alert event to each webhook, in order and at least once. How far each has got is in
/// the log, so a restarted daemon, or the next leader of a cluster, goes on from there.
std::unique_ptr<Module> make_webhooks(Context& context);

}  // namespace suavity::daemon
