#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "daemon/support/clock.h"
#include "daemon/support/status.h"

// Fields that many requests have. Each of these throws an Error that names the field.

namespace suavity::daemon {

/// A page ends past this, so that it fits the 4 MiB that a stock client accepts.
inline constexpr std::size_t kMaxPageBytes = 3 << 20;

void check_source_id(std::string_view source_id);

/// It may be empty.
void check_source_prefix(std::string_view prefix);

inline Error bad_page_token() {
  return {Code::kInvalidArgument, "page_token is not from a page of this query"};
}

/// A page size or the like: 0 means `usual`, and more than `max` means `max`.
inline std::size_t count_field(std::string_view field, int value, int usual, int max) {
  if (value < 0) throw Error(Code::kInvalidArgument, std::string(field) + " must not be negative");
  return value == 0 ? usual : std::min(value, max);
}

/// A Timestamp that bounds a query. One before or after all possible readings is as good as any
/// other that is.
template <typename Timestamp>
std::int64_t time_field_ns(std::string_view field, const Timestamp& time) {
  if (time.nanos() < 0 || time.nanos() >= kSecondNs) {
    throw Error(Code::kInvalidArgument, std::string(field) + " is not a valid timestamp");
  }
  return std::clamp<std::int64_t>(time.seconds(), -kTimeRangeSeconds - 1, kTimeRangeSeconds + 1) *
             kSecondNs +
         time.nanos();
}

struct TimeRange {
  std::optional<std::int64_t> start_ns;
  std::optional<std::int64_t> end_ns;
};

/// Its `start_time` and `end_time`.
template <typename Request>
TimeRange time_range_of(const Request& request) {
  TimeRange range;
  if (request.has_start_time()) range.start_ns = time_field_ns("start_time", request.start_time());
  if (request.has_end_time()) range.end_ns = time_field_ns("end_time", request.end_time());
  if (range.start_ns && range.end_ns && range.end_ns < range.start_ns) {
    throw Error(Code::kInvalidArgument, "end_time is before start_time");
  }
  return range;
}

}  // namespace suavity::daemon
