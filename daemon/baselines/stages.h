#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/baselines/baselines.h"
#include "daemon/store/store.h"
#include "suavity/v1/baseline.pb.h"

// When the daemon learns by itself. It keeps no counters for that: the roll-ups already say how
// long a source has run, after a restart and on every daemon of a cluster alike.

namespace suavity::daemon {

v1::LearningSchedule stored_schedule(Database& db);

/// Where a source stands.
struct LearningState {
  /// A baseline that is due.
  struct Lesson {
    v1::Baseline::Stage stage = v1::Baseline::PROVISIONAL;
    /// It is learned from the readings before this, however late that happens.
    std::int64_t end_ns = 0;
  };

  v1::LearningStatus status;
  CurrentBaseline current;
  std::optional<Lesson> due{};
  /// The least that the source must still be heard for one to be due. Absent if none is to come.
  std::optional<std::int64_t> remaining_ns{};
};

/// Throws Error for an unknown source.
LearningState learning_state(Store& store, const Feed& feed, const Alerts& alerts,
                             const std::string& source_id);

}  // namespace suavity::daemon
