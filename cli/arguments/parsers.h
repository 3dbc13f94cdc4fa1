#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "cli/arguments/command.h"
#include "common/times.h"
#include "proto/rules.h"

namespace suavity::cli {

/// For the footer of a command that takes a time.
inline constexpr const char* kTimeHelp =
    "A TIME is 2026-12-18T20:00:00Z, \"2026-12-18 21:00\" (local), 2026-12-18, 2h (ago) or "
    "now.\n\n";

// Parsers for Command::option() that store what they read.

inline Command::Parser integer_into(int& target, int min, int max) {
  return [&target, min, max](const std::string& text) {
    target = static_cast<int>(parse_integer(text, min, max));
  };
}

inline Command::Parser duration_into(std::chrono::nanoseconds& target) {
  return [&target](const std::string& text) { target = common::parse_duration(text); };
}

inline Command::Parser time_into(std::optional<common::Time>& target) {
  return [&target](const std::string& text) { target = common::parse_time(text); };
}

inline Command::Parser source_id_into(std::string& target) {
  return [&target](const std::string& text) {
    if (const auto problem = proto::source_id_problem(text)) throw std::invalid_argument(*problem);
    target = text;
  };
}

}  // namespace suavity::cli
