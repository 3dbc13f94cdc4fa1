#pragma once

#include <chrono>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "suavity/v1/reading.pb.h"

namespace suavity::daemon {

/// A source's latest reading, as other systems may be told it.
struct Latest {
  /// Without its detail; and without scores and speed while the machine is STOPPED, since they
  /// would be a neighbour's.
  v1::Reading reading;
  /// Since it arrived; or since its own time if it came late, as from a backlog or an import.
  std::chrono::seconds age{};
  /// It says nothing of the present: it is older than `stale_after`, and than three of its own
  /// intervals.
  bool stale = false;
};

Latest latest_of(const SourceView& source, const Alerts& alerts,
                 std::chrono::milliseconds stale_after);

}  // namespace suavity::daemon
