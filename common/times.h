#pragma once

#include <chrono>
#include <string>
#include <string_view>

namespace suavity::common {

using Time = std::chrono::sys_time<std::chrono::nanoseconds>;

/// NTP counts from 1900.
inline constexpr std::chrono::seconds kNtpToUnixEpoch{2'208'988'800};

/// Reads "250ms", "1.5s", "1h30m" or "7 d", with the units ns, us, ms, s, m or min, h, d, w and
/// y (365 days). A bare number is seconds. Throws std::invalid_argument.
std::chrono::nanoseconds parse_duration(std::string_view text);

/// Reads "2026-12-18T20:00:01Z" or any other RFC 3339 time; "2026-12-18 20:00" or "2026-12-18" in
/// local time; "now"; or a duration before now: "2h" or "2h ago". Throws std::invalid_argument.
Time parse_time(std::string_view text, Time now = std::chrono::system_clock::now());

/// "2026-12-18T20:00:01.25Z", with as many decimals as it takes.
std::string format_utc(Time time);
/// "2026-12-18 21:00:01" in the local time zone, for people to read.
std::string format_local(Time time);

}  // namespace suavity::common
