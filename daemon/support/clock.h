#pragma once

#include <chrono>
#include <cstdint>

namespace suavity::daemon {

inline constexpr std::int64_t kMillisecondNs = 1'000'000;
inline constexpr std::int64_t kSecondNs = 1'000'000'000;
inline constexpr std::int64_t kMinuteNs = 60 * kSecondNs;
inline constexpr std::int64_t kHourNs = 60 * kMinuteNs;

/// Times lie within this many seconds of 1970 (the years 1824 to 2115), so that the difference of
/// any two fits 64 bits as nanoseconds.
inline constexpr std::int64_t kTimeRangeSeconds = 4'600'000'000;

using SteadyClock = std::chrono::steady_clock;

/// Since 1970.
inline std::int64_t now_ns() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

/// Rounds down, also before 1970.
constexpr std::int64_t floor_divide(std::int64_t value, std::int64_t step) {
  return value / step - (value % step < 0 ? 1 : 0);
}

constexpr std::int64_t ceil_divide(std::int64_t value, std::int64_t step) {
  return -floor_divide(-value, step);
}

/// Of a protobuf Timestamp or Duration that is known to be in range.
template <typename Message>
std::int64_t to_ns(const Message& message) {
  return message.seconds() * kSecondNs + message.nanos();
}

/// Sets a protobuf Timestamp, or a Duration that is not negative.
template <typename Message>
void set_ns(Message* message, std::int64_t ns) {
  const std::int64_t seconds = floor_divide(ns, kSecondNs);
  message->set_seconds(seconds);
  message->set_nanos(static_cast<std::int32_t>(ns - seconds * kSecondNs));
}

}  // namespace suavity::daemon
