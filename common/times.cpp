#include "common/times.h"

#include <absl/strings/ascii.h>
#include <absl/time/time.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <stdexcept>
#include <utility>

#include "suavity/support/text.h"

namespace suavity::common {
namespace {

using std::chrono::nanoseconds;

constexpr std::array<std::pair<std::string_view, long double>, 10> kUnitsInNanoseconds = {{
    {"ns", 1},
    {"us", 1e3L},
    {"ms", 1e6L},
    {"s", 1e9L},
    {"m", 60e9L},
    {"min", 60e9L},
    {"h", 3600e9L},
    {"d", 86400e9L},
    {"w", 7 * 86400e9L},
    {"y", 365 * 86400e9L},
}};

/// Takes the longest start of `text` whose characters all fit.
std::string_view take(std::string_view& text, bool (*fits)(unsigned char)) {
  const std::string_view taken(text.begin(), std::ranges::find_if_not(text, fits));
  text.remove_prefix(taken.size());
  return taken;
}

std::optional<nanoseconds> read_duration(std::string_view text) {
  long double total = 0;
  take(text, absl::ascii_isspace);
  for (bool first = true; first || !text.empty(); first = false) {
    long double number = 0;
    // Digits only: on "inf", libstdc++ 12 reads past the end.
    const std::string_view digits =
        take(text, [](unsigned char c) { return absl::ascii_isdigit(c) || c == '.'; });
    if (!parse_number(digits, number)) return std::nullopt;
    take(text, absl::ascii_isspace);
    const std::string_view name = first && text.empty() ? "s" : take(text, absl::ascii_isalpha);
    const auto* unit =
        std::ranges::find(kUnitsInNanoseconds, name, [](auto& u) { return u.first; });
    if (unit == kUnitsInNanoseconds.end()) return std::nullopt;
    total += number * unit->second;
    take(text, absl::ascii_isspace);
  }
  if (total >= static_cast<long double>(nanoseconds::max().count())) return std::nullopt;
  return nanoseconds(std::llround(total));
}

absl::Time to_absl(Time time) { return absl::FromUnixNanos(time.time_since_epoch().count()); }

}  // namespace

nanoseconds parse_duration(std::string_view text) {
  if (const auto duration = read_duration(text)) return *duration;
  throw std::invalid_argument(fmt::format(
      "\"{}\" is not a duration of up to 292 years; write one like 250ms, 1.5s, 1h30m or 7d",
      text));
}

Time parse_time(std::string_view text, Time now) {
  if (text == "now") return now;

  // A bare number is refused: it might as well be a year or a Unix time.
  std::string_view span = text;
  if (span.ends_with(" ago")) span.remove_suffix(4);
  if (span.starts_with('-')) span.remove_prefix(1);
  if (const auto ago = read_duration(span); ago && absl::ascii_isalpha(span.back())) {
    return now - *ago;
  }

  for (const char* format :
       {"%Y-%m-%d%ET%H:%M:%E*S%Ez", "%Y-%m-%d %H:%M:%E*S%Ez", "%Y-%m-%d%ET%H:%M%Ez",
        "%Y-%m-%d %H:%M%Ez", "%Y-%m-%d%ET%H:%M:%E*S", "%Y-%m-%d %H:%M:%E*S", "%Y-%m-%d%ET%H:%M",
        "%Y-%m-%d %H:%M", "%Y-%m-%d"}) {
    absl::Time time;
    if (!absl::ParseTime(format, std::string(text), absl::LocalTimeZone(), &time, nullptr)) {
      continue;
    }
    if (time < to_absl(Time::min()) || time > to_absl(Time::max())) {
      throw std::invalid_argument(
          fmt::format("\"{}\" is not within the years 1678 to 2261; the year comes first", text));
    }
    return Time(nanoseconds(absl::ToUnixNanos(time)));
  }
  throw std::invalid_argument(fmt::format(
      "\"{}\" is not a time; write one like 2026-12-18T20:00:00Z, \"2026-12-18 21:00\" (local), "
      "2026-12-18, 2h (ago) or now",
      text));
}

std::string format_utc(Time time) {
  return absl::FormatTime("%Y-%m-%dT%H:%M:%E*SZ", to_absl(time), absl::UTCTimeZone());
}

std::string format_local(Time time) {
  return absl::FormatTime("%Y-%m-%d %H:%M:%S", to_absl(time), absl::LocalTimeZone());
}

}  // namespace suavity::common
