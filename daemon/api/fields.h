#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>

#include "daemon/support/clock.h"
#include "daemon/support/status.h"

// Fields that many requests have. Each of these throws an Error that names the field.

namespace suavity::daemon {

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

}  // namespace suavity::daemon
