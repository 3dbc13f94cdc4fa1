#pragma once

// Tells a machine with unequal knocks from a machine and its neighbour.
//
// Two machines repeat together at any common multiple of their periods, and better than at either.
// So if most of the power already repeats at a fraction of a period, that fraction is cancelled
// with a comb filter, as in pitch estimation for two voices. What unequal knocks leave repeats in
// step with the fraction. What a neighbour leaves has a period of its own.

#include <span>

#include "suavity/cycle/autocorrelation.h"
#include "suavity/cycle/period_range.h"
#include "suavity/cycle/repetition.h"

namespace suavity {

class Neighbours {
 public:
  /// A neighbour repeats at least this well in the bands that it has to itself.
  static constexpr float kPlainCorrelation = 0.65F;

  /// It overwrites what `autocorrelation` holds.
  Neighbours(PeriodRange range, const RecentSound& sound, Autocorrelation& autocorrelation)
      : range_(range), sound_(sound), autocorrelation_(autocorrelation) {}

  /// The repetition of the loud machine alone. `others` were found in the same sound.
  /// `held_period` is the one being followed, if any.
  Repetition set_apart(const Repetition& found, std::span<const Repetition> others,
                       double held_period);

 private:
  void split_common_multiple(Repetition& repetition);
  bool is_common_multiple(const Repetition& repetition, int parts, bool as_loud);
  bool leaves_neighbour(const Repetition& repetition, int parts, bool as_loud);
  Autocorrelation::Stretch linear_stretch(const Repetition& repetition) const;
  double loudest_period_near(const Repetition& repetition);

  PeriodRange range_;
  const RecentSound& sound_;
  Autocorrelation& autocorrelation_;
  /// The last period that was parted from a neighbour's, and when.
  double split_period_ = 0;
  double split_at_ = 0;
};

}  // namespace suavity
