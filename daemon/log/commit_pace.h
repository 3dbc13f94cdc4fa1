#pragma once

#include <chrono>
#include <cstddef>
#include <optional>

#include "daemon/log/entry.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

/// Says how long what is queued may wait for more to share its commit (group commit).
///
/// A commit writes some 16 kB however little it holds. So readings wait until they are about as
/// large themselves, but no longer than the interval: a small plant spares its disk, and a large
/// one is prompt. Other changes are rare and do not wait.
class CommitPace {
 public:
  using Time = SteadyClock::time_point;

  /// Unless it is `adaptive`, readings wait for the interval or a backlog, whatever their number.
  CommitPace(std::chrono::milliseconds interval, bool adaptive)
      : interval_(interval), adaptive_(adaptive) {}

  void add(const Entry& entry, Time now);
  /// What is queued has waited long enough.
  void hurry() { prompt_ = true; }
  /// The queue has been emptied.
  void clear();

  /// When the next commit is to begin, if the last began at `last`.
  [[nodiscard]] Time due(Time last) const;

 private:
  std::chrono::milliseconds interval_;
  bool adaptive_;
  /// When the oldest entry came.
  std::optional<Time> since_;
  int readings_ = 0;
  std::size_t bytes_ = 0;
  bool prompt_ = false;
};

}  // namespace suavity::daemon
