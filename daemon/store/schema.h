#pragma once

#include <span>

namespace suavity::daemon {

/// SQL scripts: the first makes schema version 1 from nothing, the second makes version 2 from
/// that, and so on. A script that has been released never changes.
std::span<const char* const> migrations();

}  // namespace suavity::daemon
