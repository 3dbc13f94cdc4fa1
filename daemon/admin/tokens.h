#pragma once

#include <memory>

#include "daemon/context.h"

namespace suavity::daemon {

/// The AdminService's tokens, and the check of every call against them.
std::unique_ptr<Module> make_tokens(Context& context);

}  // namespace suavity::daemon
