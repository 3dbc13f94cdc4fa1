#include "suavity/scale/easiness.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "suavity/support/require.h"

namespace suavity {
namespace {

using Exponents = std::array<std::int16_t, kMaxScalePrimes>;
/// What every x86-64 and ARM64 processor holds in a register.
using Eight = std::int16_t __attribute__((vector_size(16)));

template <int Sign>
void raise_eight(std::int16_t* bounds, const std::int16_t* exponents) {
  Eight old;
  Eight values;
  std::memcpy(&old, bounds, sizeof old);
  std::memcpy(&values, exponents, sizeof values);
  if (Sign < 0) values = -values;
  old = old > values ? old : values;
  std::memcpy(bounds, &old, sizeof old);
}

/// Raises each of `bounds` to `Sign` times the notes' exponents of that prime.
template <int Sign>
void widen(std::span<const Note> notes, const Scale& scale, Exponents& bounds) {
  std::int16_t twos = bounds[0];
  for (const Note note : notes) {
    if (note.step < 0 || note.step >= scale.steps()) {
      require_range("a note's step", note.step, 0, scale.steps() - 1);
    }
    const auto exponents = scale.exponents(note.step);
    twos = std::max(twos, static_cast<std::int16_t>(Sign * (exponents[0] + note.octave)));
    std::size_t i = 0;
    for (; i + 8 <= exponents.size(); i += 8) raise_eight<Sign>(&bounds[i], &exponents[i]);
    for (; i < exponents.size(); ++i) {
      bounds[i] = std::max(bounds[i], static_cast<std::int16_t>(Sign * exponents[i]));
    }
  }
  bounds[0] = twos;
}

}  // namespace

void Coefficient::include(std::span<const Note> notes, const Scale& scale) {
  widen<-1>(notes, scale, exponents_);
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
  Exponents highest{};
  widen<1>(notes, scale, highest);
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
