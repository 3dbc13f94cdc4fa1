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

/// Raises each of `highest` to the notes' exponents of that prime, and `lacking` to their
/// negatives.
void widen(std::span<const Note> notes, const Scale& scale, Exponents& highest,
           Exponents& lacking) {
  std::int16_t most_twos = highest[0];
  std::int16_t lacking_twos = lacking[0];
  for (const Note note : notes) {
    if (note.step < 0 || note.step >= scale.steps()) {
      require_range("a note's step", note.step, 0, scale.steps() - 1);
    }
    const int twos = scale.exponents(note.step)[0] + note.octave;
    most_twos = std::max(most_twos, static_cast<std::int16_t>(twos));
    lacking_twos = std::max(lacking_twos, static_cast<std::int16_t>(-twos));
  }
  // `Values` holds the exponents of one prime or of eight.
  const auto widen_at = [&]<typename Values>(std::size_t prime, Values value) {
    Values high;
    Values low;
    std::memcpy(&high, &highest[prime], sizeof value);
    std::memcpy(&low, &lacking[prime], sizeof value);
    for (const Note note : notes) {
      std::memcpy(&value, &scale.exponents(note.step)[prime], sizeof value);
      high = high > value ? high : value;
      low = low > -value ? low : -value;
    }
    std::memcpy(&highest[prime], &high, sizeof value);
    std::memcpy(&lacking[prime], &low, sizeof value);
  };
  const std::size_t primes = scale.primes().size();
  if (primes < 8) {
    for (std::size_t prime = 1; prime < primes; ++prime) widen_at(prime, std::int16_t{});
  } else {
    for (std::size_t prime = 0; prime < primes; prime += 8)
      widen_at(std::min(prime, primes - 8), Eight{});
  }
  highest[0] = most_twos;
  lacking[0] = lacking_twos;
}

}  // namespace

void Coefficient::include(std::span<const Note> notes, const Scale& scale) {
  Exponents highest{};
  widen(notes, scale, highest, exponents_);
}

double Coefficient::value(const Scale& scale) const {
  double product = 1;
  for (std::size_t i = 0; i < scale.primes().size(); ++i) {
    product *= std::pow(scale.primes()[i], exponents_[i]);
  }
  return product;
}

int easiness(std::span<const Note> notes, const Scale& scale, Coefficient shared) {
  Exponents highest{};
  Exponents lacking{};
  widen(notes, scale, highest, lacking);
  int sum = 1;
  for (std::size_t i = 0; i < scale.primes().size(); ++i) {
    sum += (highest[i] + std::max<int>(lacking[i], shared.exponent(i))) *
           static_cast<int>(scale.primes()[i] - 1);
  }
  return sum;
}

double chord_suavity(int easiness, const Scale& scale, int octave_bound) {
  return std::clamp(1 - (easiness - 1.0) / (scale.easiness_bound() + octave_bound - 1), 0.0, 1.0);
}

}  // namespace suavity
