#pragma once

#include <algorithm>
#include <cmath>
#include <span>

// Small sums that signatures and baselines share.

namespace suavity {

/// A doubling of power.
inline constexpr float kDecibelsAnOctave = 3.0103F;

/// This share of the whole sound, -55 dB, is added to each band that is compared. What is fainter
/// says more about a recorder's own noise, and so about its gain, than about the machine.
inline constexpr float kLeastShare = 3.16e-6F;

/// Added to a level's deviation, so that the logarithm of one that is nearly 0 stays within bounds.
inline constexpr float kDeviationOffsetDb = 0.3F;

inline float to_db(float power) { return 10 * std::log10(power + 1e-30F); }
inline float from_db(float db) { return std::exp2(db / kDecibelsAnOctave); }

/// The nearest multiple of 1 / `steps`.
inline float quantised(float value, double steps) {
  return static_cast<float>(std::round(value * steps) / steps + 0.0);
}

/// The value that has this share of the others below it. It reorders them.
inline float quantile(std::span<float> values, double share) {
  const auto rank = std::lround(share * static_cast<double>(values.size() - 1));
  std::ranges::nth_element(values, values.begin() + rank);
  return values[rank];
}

inline float median(std::span<float> values) {
  const float upper = quantile(values, 0.5);
  if (values.size() % 2 == 1) return upper;
  return (upper + std::ranges::max(values.first(values.size() / 2))) / 2;
}

}  // namespace suavity
