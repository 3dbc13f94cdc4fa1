#include "suavity/scale/scale.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <stdexcept>
#include <utility>

#include "suavity/support/require.h"

namespace suavity {
namespace {

/// Keeps every easiness within an int.
constexpr std::uint32_t kLargestPrime = 100'000;

using Factors = std::map<std::uint32_t, int>;

void add_factors(std::uint32_t number, int sign, Factors& factors) {
  for (std::uint32_t prime = 2; prime <= number / prime; ++prime) {
    for (; number % prime == 0; number /= prime) factors[prime] += sign;
  }
  if (number > 1) factors[number] += sign;
}

Factors factorise(Ratio ratio) {
  if (ratio.numerator == 0 || ratio.denominator == 0) {
    throw std::invalid_argument("a scale's ratios must be above zero");
  }
  Factors factors;
  add_factors(ratio.numerator, 1, factors);
  add_factors(ratio.denominator, -1, factors);
  std::erase_if(factors, [](const auto& factor) { return factor.second == 0; });
  return factors;
}

constexpr std::array<Ratio, 12> euler_table(Ratio major_sixth) {
  return {{{1, 1},
           {16, 15},
           {9, 8},
           {6, 5},
           {5, 4},
           {4, 3},
           {45, 32},
           {3, 2},
           {8, 5},
           major_sixth,
           {16, 9},
           {15, 8}}};
}

// The paper prints the major third as 3·5/64; only 3·5²/64 gives its own figures.
constexpr std::array<Ratio, 12> kManetTable{{{1, 1},
                                             {3 * 5 * 7 * 41, 1 << 12},
                                             {11 * 13, 1 << 7},
                                             {19, 1 << 4},
                                             {3 * 5 * 5, 1 << 6},
                                             {7 * 7 * 7, 1 << 8},
                                             {31 * 47, 1 << 10},
                                             {3 * 3 * 5, 1 << 5},
                                             {11 * 37, 1 << 8},
                                             {3 * 17 * 17, 1 << 9},
                                             {3 * 3 * 5 * 7 * 23, 1 << 12},
                                             {3 * 11 * 29, 1 << 9}}};

}  // namespace

Scale::Scale(std::string name, std::span<const Ratio> ratios)
    : name_(std::move(name)), steps_(static_cast<int>(ratios.size())) {
  require_range("a scale's number of steps", static_cast<double>(ratios.size()), 1, kMaxScaleSteps);
  std::vector<Factors> table;
  Factors used{{2, 1}};
  for (const Ratio ratio : ratios) {
    table.push_back(factorise(ratio));
    used.insert(table.back().begin(), table.back().end());
  }
  if (!table.front().empty()) throw std::invalid_argument("a scale's first ratio must be 1/1");
  require_range("the number of primes in a scale's ratios", static_cast<double>(used.size()), 1,
                kMaxScalePrimes);
  require_range("the largest prime in a scale's ratios", used.rbegin()->first, 2, kLargestPrime);

  for (const auto& factor : used) primes_.push_back(factor.first);
  for (Factors& factors : table) {
    for (const auto prime : primes_)
      exponents_.push_back(static_cast<std::int16_t>(factors[prime]));
  }
  for (const auto prime : primes_) {
    int lowest = 0;
    int highest = prime == 2 ? 1 : 0;  // The paper's bound includes the octave.
    for (Factors& factors : table) {
      lowest = std::min(lowest, factors[prime]);
      highest = std::max(highest, factors[prime]);
    }
    easiness_bound_ += (highest - lowest) * static_cast<int>(prime - 1);
  }
}

const Scale& Scale::manet() {
  static const Scale scale("manet", kManetTable);
  return scale;
}

const Scale& Scale::euler() {
  static const Scale scale("euler", euler_table({5, 3}));
  return scale;
}

const Scale& Scale::euler_example() {
  static const Scale scale("euler-example", euler_table({27, 16}));
  return scale;
}

std::optional<Scale> Scale::named(std::string_view name) {
  for (const Scale* scale : {&manet(), &euler(), &euler_example()}) {
    if (scale->name() == name) return *scale;
  }
  return std::nullopt;
}

Note Scale::note(double frequency_hz, double tonal_centre_hz) const {
  const double octaves = std::log2(frequency_hz / tonal_centre_hz);
  if (!(frequency_hz > 0) || !std::isfinite(octaves)) {
    throw std::invalid_argument("a note of " + number_text(frequency_hz) + " Hz over " +
                                number_text(tonal_centre_hz) + " Hz: both must be above zero");
  }
  const int distance = static_cast<int>(std::lround(steps_ * octaves));
  const int octave = distance / steps_ - (distance % steps_ < 0 ? 1 : 0);
  return {octave, distance - octave * steps_};
}

double Scale::frequency_hz(Note note, double tonal_centre_hz) const {
  return tonal_centre_hz * std::exp2(note.octave + static_cast<double>(note.step) / steps_);
}

}  // namespace suavity
