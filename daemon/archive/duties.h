#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "daemon/archive/feed.h"
#include "daemon/store/sqlite.h"
#include "suavity/v1/reading.pb.h"

// Each source's duty through time, run-length encoded, with a row of `duty_hours` for each hour.
// Readings may come in any order, and time that two of them cover counts once, as the later says.

namespace suavity::daemon {

struct DutySpan {
  /// Since 1970.
  std::int64_t start_ms = 0;
  std::int64_t end_ms = 0;
  v1::Reading::Duty duty = v1::Reading::DUTY_UNSPECIFIED;
};

/// The time that a reading speaks of. One without a duration is taken to last a second.
DutySpan span_of(std::int64_t time_ns, std::int64_t duration_ns, v1::Reading::Duty duty);

/// Changes to the hours of one source.
class DutyHours {
 public:
  DutyHours(Database& db, std::int64_t source_key) : db_(db), source_key_(source_key) {}

  /// In the order of the log. A reading without a duty changes nothing.
  void add(std::int64_t time_ns, const v1::Reading& reading);
  void save(std::int64_t arrival);

  /// The stored and the added spans of every hour that touches the range: ascending, and joined
  /// across the hours' ends.
  void visit(std::int64_t start_ms, std::int64_t end_ms,
             const std::function<void(const DutySpan&)>& visitor) const;
  /// The first hour that has a span, as milliseconds.
  [[nodiscard]] std::optional<std::int64_t> first_hour_ms() const;

 private:
  std::vector<DutySpan>& spans_of(std::int64_t hour);

  Database& db_;
  std::int64_t source_key_;
  std::map<std::int64_t, std::vector<DutySpan>> changed_;
};

/// With the readings that are not settled yet. `unsettled` must be older than the snapshot `db`.
DutyHours read_duty_hours(Database& db, Feed::Unsettled unsettled);

// For the housekeeper. Each removes up to `limit` rows, and returns how many.
std::int64_t expire_duty_hours(Database& db, std::int64_t before_arrival, std::int64_t limit);
std::int64_t purge_duty_hours(Database& db, std::int64_t source_key, std::int64_t limit);

}  // namespace suavity::daemon
