#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include "suavity/support/text.h"

namespace suavity {

/// Throws std::invalid_argument unless low <= value <= high, which NaN never is.
inline void require_range(std::string_view name, double value, double low, double high,
                          std::string_view unit = "") {
  if (value >= low && value <= high) return;
  const std::string suffix = unit.empty() ? "" : " " + std::string(unit);
  throw std::invalid_argument(std::string(name) + " is " + number_text(value) + suffix +
                              "; it must be from " + number_text(low) + " to " + number_text(high) +
                              suffix);
}

}  // namespace suavity
