#pragma once

// Soft thresholds by dithering. A score is a step function of the notes and pulses, so one on the
// margin would make it jump. Each gets a weight from 0 to 1 instead, and a cycle is written down
// several times over, each time with what outweighs another threshold. The mean of those draws'
// scores glides as the weights do.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>

#include "suavity/score/cycle.h"

namespace suavity {

/// A weight that goes from 0 at `none` to 1 at `all`.
inline float ramp(double value, double none, double all) {
  return static_cast<float>(std::clamp((value - none) / (all - none), 0.0, 1.0));
}

/// The same in decibels, for `none` below `all`.
inline float log_ramp(float value, float none, float all) {
  if (!(value > none)) return 0;
  return value >= all ? 1 : std::log(value / none) / std::log(all / none);
}

/// A point of a Kronecker low-discrepancy sequence: any run of draws covers each range evenly, and
/// the same sound always gets the same ones. Draw 0 is the middle of every range.
class Draw {
 public:
  explicit Draw(std::uint32_t index) : index_(index) {}

  /// From 0 to 1: the weight that a note, or a pulse, must exceed.
  float note_threshold() const { return along(0); }
  float pulse_threshold() const { return along(1); }
  /// How late a cycle's nth pulse comes, in its standard deviations.
  double lateness(std::size_t pulse) const {
    return std::numbers::sqrt3 * (2 * along(2 + pulse) - 1);
  }

 private:
  /// The strides are irrational, and no two are in a rational ratio.
  float along(std::size_t dimension) const {
    static const auto strides = [] {
      constexpr std::array<int, 2 + kCycleRanges> kPrimes{5,  2,  3,  7,  11, 13, 19, 23, 29,
                                                          31, 41, 43, 47, 53, 59, 61, 67, 71};
      std::array<std::uint32_t, kPrimes.size()> all{};
      for (std::size_t i = 0; i < all.size(); ++i) {
        // The golden ratio spreads best, and goes to the notes.
        const double stride = i == 0 ? std::numbers::phi : std::sqrt(kPrimes[i]);
        all[i] = static_cast<std::uint32_t>(std::ldexp(stride - std::floor(stride), 32));
      }
      return all;
    }();
    const std::uint32_t place = index_ * strides[dimension] + (1U << 31U);
    return static_cast<float>(place >> 8U) * 0x1p-24F;
  }

  std::uint32_t index_;
};

}  // namespace suavity
