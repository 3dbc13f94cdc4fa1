#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "daemon/archive/duties.h"

// Finds starts and load cycles in a machine's duty, as rising edges after debouncing: duty can
// flicker for a reading or two at a change.

namespace suavity::daemon {

/// A duty counts once it has lasted this long.
inline constexpr std::int64_t kDebounceMs = 3500;
/// After more unknown time than this, nobody can say what changed, or when.
inline constexpr std::int64_t kLongestUnknownMs = 60'000;

class EdgeFinder {
 public:
  enum class Edge { kStart, kLoad };

  explicit EdgeFinder(Edge edge) : edge_(edge) {}

  /// Takes spans in the order of time. Returns when the edge was, if this span confirms one.
  std::optional<std::int64_t> add(const DutySpan& span);

 private:
  Edge edge_;
  std::optional<bool> high_;
  std::int64_t known_until_ms_ = 0;
  /// The level that may take the place of `high_`, when it began, and how much of it there was.
  bool candidate_ = false;
  std::int64_t since_ms_ = 0;
  std::int64_t held_ms_ = 0;
};

/// The starts of the last hour.
class RecentStarts {
 public:
  static constexpr std::int64_t kWindowMs = 3'600'000;

  /// Returns how many there were in the hour up to the span's end; nothing if it has no duty.
  std::optional<double> add(const DutySpan& span);

 private:
  EdgeFinder finder_{EdgeFinder::Edge::kStart};
  std::vector<std::int64_t> starts_ms_;
};

/// As they stood at a source's latest reading. Only on the writer's thread.
RecentStarts recall_starts(Database& db, const Feed& feed, const SourceView& source);

}  // namespace suavity::daemon
