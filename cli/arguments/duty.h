#pragma once

#include <algorithm>
#include <cctype>
#include <stdexcept>
#include <string_view>

#include "common/text.h"
#include "suavity/baseline/baseline.h"

namespace suavity::cli {

/// In any case. Throws std::invalid_argument.
inline Duty parse_duty(std::string_view text) {
  const auto upper = [](unsigned char c) { return static_cast<char>(std::toupper(c)); };
  for (const Duty duty : {Duty::kStopped, Duty::kIdle, Duty::kLoaded, Duty::kOn}) {
    if (std::ranges::equal(text, to_string(duty), {}, upper)) return duty;
  }
  throw std::invalid_argument(common::quote(text) + " is not stopped, idle, loaded or on");
}

}  // namespace suavity::cli
