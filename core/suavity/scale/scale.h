#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace suavity {

inline constexpr int kMaxScaleSteps = 256;
inline constexpr std::size_t kMaxScalePrimes = 64;

/// A frequency ratio to the tonal centre.
struct Ratio {
  std::uint32_t numerator = 1;
  std::uint32_t denominator = 1;
};

/// A frequency's place on a scale. Below the tonal centre the octave is negative.
struct Note {
  int octave = 0;
  int step = 0;
  bool operator==(const Note&) const = default;
};

/// N equal steps to the octave, each standing for a ratio, kept as its prime exponents.
class Scale {
 public:
  /// `ratios[i]` stands for step i, so the first is 1/1 and the octave is left out.
  /// Throws std::invalid_argument for a table that cannot be scored.
  Scale(std::string name, std::span<const Ratio> ratios);

  /// The paper's proposed scale.
  static const Scale& manet();
  /// Euler's table as the paper prints it.
  static const Scale& euler();
  /// Euler's table with the major sixth of the paper's worked example, 27/16.
  static const Scale& euler_example();
  /// The built-in scale `manet`, `euler` or `euler-example`.
  static std::optional<Scale> named(std::string_view name);

  const std::string& name() const { return name_; }
  int steps() const { return steps_; }
  /// The paper's a_n: the highest easiness of any chord within one octave.
  int easiness_bound() const { return easiness_bound_; }
  /// The primes that the table uses, ascending. The first is always 2.
  std::span<const std::uint32_t> primes() const { return primes_; }
  /// One exponent for each of primes().
  std::span<const std::int16_t> exponents(int step) const {
    return {exponents_.data() + static_cast<std::size_t>(step) * primes_.size(), primes_.size()};
  }

  /// The step nearest to a frequency. Throws std::invalid_argument unless both are positive.
  Note note(double frequency_hz, double tonal_centre_hz) const;
  double frequency_hz(Note note, double tonal_centre_hz) const;

 private:
  std::string name_;
  int steps_;
  int easiness_bound_ = 1;
  std::vector<std::uint32_t> primes_;
  std::vector<std::int16_t> exponents_;
};

}  // namespace suavity
