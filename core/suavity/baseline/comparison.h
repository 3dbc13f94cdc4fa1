#pragma once

#include <array>
#include <cstddef>

#include "suavity/baseline/baseline.h"

// A fine signature set against one mode's profile, feature by feature and peak by peak.

namespace suavity {

Features features_of(const FineSignature& fine);

/// The third-octave band that holds a frequency, or the nearest of the first `count`.
std::size_t band_of(double hz, std::size_t count = kSignatureBands);

/// The bands in which two sources can be compared. The last of the narrower one is not whole.
std::size_t common_bands(std::size_t one, std::size_t other);

/// The shift of the floors and the whole that brings features nearest to a profile's.
float fitted_shift_db(const Features& features, const Profile& profile, std::size_t bands);

/// The peak that is furthest from what it should be.
struct OddPeak {
  float hz = 0;
  /// Against what is usual there, and against what was ever heard there.
  float change_db = 0;
  float excess_db = 0;
  float spreads = 0;
};

struct Comparison {
  std::size_t bands = 0;
  float speed = 1;
  /// The differences in spreads; 0 for a feature that cannot be compared.
  Features spreads{};
  OddPeak new_tone;
  OddPeak own_tone;
  OddPeak impacts;
  /// How far the highest new tone in each band is above the ceilings.
  std::array<float, kSignatureBands> tone_excess_db{};
  /// In the order of Check, before calibration.
  std::array<float, kChecks> statistics{};

  float& operator[](Check check) { return statistics[static_cast<std::size_t>(check)]; }
};

/// The mode has a profile, and the signature its fine part, whose features are given.
Comparison compare(const Mode& mode, const Signature& signature, const Features& features);

}  // namespace suavity
