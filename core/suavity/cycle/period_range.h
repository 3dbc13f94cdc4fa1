#pragma once

#include <cmath>

namespace suavity {

/// Where a period is sought, in samples.
struct PeriodRange {
  double shortest = 0;
  double longest = 0;

  /// Lets a period on the very edge through despite the error in measuring it.
  static constexpr double kTolerance = 1.002;

  bool contains(double period) const {
    return period * kTolerance >= shortest && period <= longest * kTolerance;
  }
  /// The smallest multiple of `period` that is not too short.
  double multiple(double period) const { return std::ceil(shortest / (period * kTolerance)); }
  /// Whether the user has said about how fast the machine runs.
  bool narrow() const { return longest < 1.5 * shortest; }
};

}  // namespace suavity
