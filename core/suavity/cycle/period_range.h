#pragma once

#include <algorithm>
#include <cmath>

namespace suavity {

/// Two periods that differ by less than this share are taken for one.
inline constexpr double kSameSpeed = 0.03;

/// Whether two periods or frequencies differ by less than a share of the second.
inline bool about_equal(double a, double b, double tolerance) {
  return std::abs(a / b - 1) < tolerance;
}

/// Whether a period is a whole number of waves, to within that share of it.
inline bool is_multiple(double period, double wave, double tolerance) {
  return about_equal(period, wave * std::max(1.0, std::round(period / wave)), tolerance);
}

/// Where a period is sought, in samples.
struct PeriodRange {
  double shortest = 0;
  double longest = 0;
  /// If it lies around a nameplate speed, the turns in one of its periods. Otherwise 0.
  double nameplate_turns = 0;

  /// Lets a period on the very edge through despite the error in measuring it.
  static constexpr double kTolerance = 1.002;

  bool contains(double period) const {
    return period * kTolerance >= shortest && period <= longest * kTolerance;
  }
  /// How many waves of a tone make its cycle: the fewest that are about long enough. Machines are
  /// built for round frequencies and `shortest` is round too, so a strict border would run through
  /// the middle of their usual drift. It lies a little above them instead.
  double waves_a_cycle(double wave) const {
    constexpr double kMostShare = 0.03;
    constexpr double kMostWaves = 0.15;
    const double waves = shortest / wave;
    return std::ceil(waves - std::min(kMostShare * waves, kMostWaves));
  }
  /// Whether the user has said about how fast the machine runs.
  bool narrow() const { return longest < 1.5 * shortest; }
  /// The period at the middle speed of the range.
  double nameplate() const { return 2 / (1 / shortest + 1 / longest); }
};

}  // namespace suavity
