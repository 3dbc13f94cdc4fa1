#pragma once

#include <array>
#include <cmath>

namespace suavity {

inline constexpr std::array kMainsHz{50.0, 60.0};
/// A grid and a sound card's clock together stray by this share. An induction motor slips by more.
inline constexpr double kMainsTolerance = 0.003;

/// Whether this is the fundamental of mains hum: the supply's frequency, or twice that, at which
/// magnets and rectifiers buzz.
inline bool is_mains_fundamental(double frequency_hz) {
  for (const double mains_hz : kMainsHz) {
    for (const double hum_hz : {mains_hz, 2 * mains_hz}) {
      if (std::abs(frequency_hz / hum_hz - 1) < kMainsTolerance) return true;
    }
  }
  return false;
}

}  // namespace suavity
