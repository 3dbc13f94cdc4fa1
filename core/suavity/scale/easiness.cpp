#include "suavity/scale/easiness.h"

#include <algorithm>
#include <cmath>

#include "suavity/support/require.h"

namespace suavity {
namespace {

/// Raises each of `bounds` to `sign` times the notes' exponents of that prime.
void widen(std::span<const Note> notes, const Scale& scale, int sign,
           std::array<std::int16_t, kMaxScalePrimes>& bounds) {
  for (const Note note : notes) {
    if (note.step < 0 || note.step >= scale.steps()) {
      require_range("a note's step", note.step, 0, scale.steps() - 1);
    }
    const auto exponents = scale.exponents(note.step);
    bounds[0] = std::max(bounds[0], static_cast<std::int16_t>(sign * (exponents[0] + note.octave)));
    for (std::size_t i = 1; i < exponents.size(); ++i) {
      bounds[i] = std::max(bounds[i], static_cast<std::int16_t>(sign * exponents[i]));
    }
  }
}

}  // namespace

void Coefficient::include(std::span<const Note> notes, const Scale& scale) {
  widen(notes, scale, -1, exponents_);
}

double Coefficient::value(const Scale& scale) const {
  double product = 1;
  for (std::size_t i = 0; i < scale.primes().size(); ++i) {
    product *= std::pow(scale.primes()[i], exponents_[i]);
  }
  return product;
}

int easiness(std::span<const Note> notes, const Scale& scale, Coefficient shared) {
  shared.include(notes, scale);
  std::array<std::int16_t, kMaxScalePrimes> highest{};
  widen(notes, scale, 1, highest);
  int sum = 1;
  for (std::size_t i = 0; i < scale.primes().size(); ++i) {
    sum += (highest[i] + shared.exponent(i)) * static_cast<int>(scale.primes()[i] - 1);
  }
  return sum;
}

double chord_suavity(int easiness, const Scale& scale, int octave_bound) {
  return std::clamp(1 - (easiness - 1.0) / (scale.easiness_bound() + octave_bound - 1), 0.0, 1.0);
}

}  // namespace suavity
