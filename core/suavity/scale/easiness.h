#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "suavity/scale/scale.h"

namespace suavity {

/// The paper's o_n: the octaves that a chord may span.
inline constexpr int kOctaveBound = 14;

/// The least number that makes whole numbers of some notes' ratios to the tonal centre.
class Coefficient {
 public:
  /// Grows until it serves `notes` too.
  void include(std::span<const Note> notes, const Scale& scale);
  double value(const Scale& scale) const;
  /// One for each of the scale's primes.
  int exponent(std::size_t prime_index) const { return exponents_[prime_index]; }

 private:
  std::array<std::int16_t, kMaxScalePrimes> exponents_{};
};

/// Euler's measure of the notes together with the tonal centre: the lower, the more consonant.
/// `shared` is the coefficient of other chords that are numbered along with this one.
int easiness(std::span<const Note> notes, const Scale& scale, Coefficient shared = {});

/// An easiness turned into a score from 0 to 1.
double chord_suavity(int easiness, const Scale& scale, int octave_bound = kOctaveBound);

}  // namespace suavity
