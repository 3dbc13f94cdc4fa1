#pragma once

#include <atomic>
#include <cstdint>

namespace suavity::daemon {

/// Since the daemon started.
struct ReadingCounts {
  std::atomic<std::int64_t> stored = 0;
  /// Sent again, and not stored again.
  std::atomic<std::int64_t> duplicate = 0;
  std::atomic<std::int64_t> refused = 0;
};

}  // namespace suavity::daemon
