#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

/// The loops that take the time, in vector code chosen for the processor at run time.
namespace suavity::kernels {

/// Lengths that are multiples of this suit every vector width in use.
inline constexpr std::size_t kPadding = 16;
constexpr std::size_t padded(std::size_t count) {
  return (count + kPadding - 1) / kPadding * kPadding;
}

/// Native 16-bit samples, at any alignment, to floats with full scale at 1.
void from_s16(const std::byte* samples, std::span<float> out);

float total(std::span<const float> values);
/// It is never below 0.
float highest(std::span<const float> values);

struct Moments {
  /// Of the samples less the pivot. Not finite if any sample is not.
  float sum = 0;
  float sum_of_squares = 0;
  /// The largest magnitude.
  float peak = 0;
};
/// It also sets magnitudes below `least` to zero, since arithmetic on denormals is slow.
Moments flush_and_measure(std::span<float> samples, float least, float pivot);

/// How many have a magnitude of at least the threshold.
std::size_t count_from(std::span<const float> values, float threshold);

/// What would stand at `rank` if they were sorted. The work grows with the square of their number,
/// but has no branch to mispredict, and so wins for up to about a hundred.
float nth_smallest(std::span<const float> values, std::size_t rank);

float dot(std::span<const float> a, const float* b);

/// A filter that makes a group of kPadding outputs from a run of samples.
struct GroupFilter {
  /// For each sample a row, with its weight in each output. They start a cache line.
  const float* weights = nullptr;
  /// An output weighs `taps` samples from its first row on, and later ones start no earlier.
  std::array<std::uint32_t, kPadding> first_rows{};
  std::uint32_t taps = 0;
};
/// Makes `count` groups, each a stride after the last among the samples and among the outputs.
void filter_groups(const GroupFilter& filter, const float* samples, std::size_t sample_stride,
                   float* out, std::size_t out_stride, std::size_t count);

/// out[i] = the sum of the values from starts[i] up to starts[i + 1]. The first is 4 or more.
void sum_runs(const float* values, const std::uint16_t* starts, std::span<float> out);

/// log2(value + floor), to within 0.002.
void log2_above(std::span<const float> values, float floor, float* out);

/// out = window * (the samples less their mean under the window).
void apply_window(std::span<const float> window, const float* samples, float* out);

/// The power in the lowest bins of a real signal. `pairs` is the transform of its samples taken
/// two at a time as `count` complex numbers, with the first repeated after the last. The twiddles
/// are of pi * bin / count.
void real_powers(const float* pairs, std::size_t count, const float* cosines, const float* sines,
                 std::span<float> out);

/// Lowers each value to `limit` times the sum of the three means around it, which is never quite 0.
void limit_to_neighbours(std::span<float> values, const float* means, float limit);

/// into = keep * into + gain * values.
void blend(std::span<float> into, float keep, const float* values, float gain);

}  // namespace suavity::kernels
