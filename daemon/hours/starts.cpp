#include "daemon/hours/starts.h"

#include <cstdlib>

#include "daemon/archive/tables.h"
#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

std::optional<std::int64_t> EdgeFinder::add(const DutySpan& span) {
  const bool loading = edge_ == Edge::kLoad;
  if (span.duty == v1::Reading::DUTY_UNSPECIFIED || (loading && span.duty == v1::Reading::ON)) {
    return std::nullopt;
  }
  if (std::abs(span.start_ms - known_until_ms_) > kLongestUnknownMs) *this = EdgeFinder(edge_);
  known_until_ms_ = span.end_ms;

  const bool level = loading ? span.duty == v1::Reading::LOADED : span.duty != v1::Reading::STOPPED;
  if (held_ms_ == 0 || level != candidate_) {
    candidate_ = level;
    since_ms_ = span.start_ms;
    held_ms_ = 0;
  }
  held_ms_ += span.end_ms - span.start_ms;
  if (held_ms_ < kDebounceMs) return std::nullopt;
  const bool rose = level && !high_.value_or(true);
  high_ = level;
  return rose ? std::optional(since_ms_) : std::nullopt;
}

std::optional<double> RecentStarts::add(const DutySpan& span) {
  if (span.duty == v1::Reading::DUTY_UNSPECIFIED) return std::nullopt;
  if (const auto start_ms = finder_.add(span)) starts_ms_.push_back(*start_ms);
  // A start lies ahead only if the clock was set back, and is then forgotten too.
  std::erase_if(starts_ms_, [&](std::int64_t start_ms) {
    return start_ms <= span.end_ms - kWindowMs || start_ms > span.end_ms;
  });
  return static_cast<double>(starts_ms_.size());
}

RecentStarts recall_starts(Database& db, const Feed& feed, const SourceView& source) try {
  RecentStarts starts;
  const std::int64_t now_ms = floor_divide(source.latest->place.time_ns, kMillisecondNs);
  read_duty_hours(db, find_unsettled(feed, source.source_id))
      .visit(now_ms - RecentStarts::kWindowMs - 2 * kLongestUnknownMs, now_ms,
             [&](const DutySpan& span) {
               if (span.start_ms < now_ms) starts.add(span);
             });
  return starts;
} catch (const FormatError&) {
  // Damage must not keep the daemon from starting. Queries and roll-ups report it.
  return {};
} catch (const StoreError&) {
  return {};
}

}  // namespace suavity::daemon
