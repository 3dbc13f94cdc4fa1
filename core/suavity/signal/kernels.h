#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "suavity/signal/lanes.h"

/// The loops that take the time, in vector code chosen for the processor at run time.
namespace suavity::kernels {

/// Lengths that are multiples of this suit every vector width in use.
inline constexpr std::size_t kPadding = 16;

/// Native 16-bit samples, at any alignment, to floats with full scale at 1.
void from_s16(const std::byte* samples, std::span<float> out);

struct Moments {
  /// Of the samples less the pivot. Not finite if any sample is not.
  float sum = 0;
  float sum_of_squares = 0;
  /// The largest magnitude.
  float peak = 0;
  /// The number of samples whose magnitude is at least the threshold.
  std::size_t at_threshold = 0;
};
Moments moments(std::span<const float> samples, float pivot, float threshold);

/// Sets magnitudes below `least` to zero, since arithmetic on denormals is slow.
void flush_below(std::span<float> samples, float least);

/// What would stand at `rank` if they were sorted. The work grows with the square of their number,
/// but has no branch to mispredict, and so wins for up to about a hundred.
float nth_smallest(std::span<const float> values, std::size_t rank);

float dot(std::span<const float> a, const float* b);

/// For each output, the dot product of `taps` samples and `taps` coefficients, both at the given
/// offsets. `samples` points at offset `origin`. `taps` is a multiple of kPadding.
void polyphase(const float* samples, std::int64_t origin, const std::uint32_t* sample_offsets,
               const float* coefficients, const std::uint32_t* coefficient_offsets,
               std::size_t taps, std::span<float> out);

/// Eight band-pass filters, each two equal biquads in series.
struct FilterBank {
  Lanes feedback1{};
  Lanes feedback2{};
  /// What the squared output and its squared slope add to the power.
  Lanes output_gain{};
  Lanes slope_gain{};
  std::array<Lanes, 4> state{};
  std::array<float, 2> last_inputs{};
};
inline constexpr std::size_t kFrameSamples = 8;
/// Each band's power in each frame of kFrameSamples samples.
void band_powers(FilterBank& bank, const float* samples, std::span<Lanes> frames);

/// log2(value + floor), to within 0.002.
void log2_above(std::span<const float> values, float floor, float* out);
void log2_above(std::span<Lanes> frames, const Lanes& floor);

/// Multiplies each frame by `scale`, and limits the result to `limit` either way.
void scale_within(std::span<Lanes> frames, const Lanes& scale, float limit);

/// out[lag] = the sum over t of a[t] * b[t + lag], lane by lane. `b` is as long as that needs.
void lagged_products(std::span<const Lanes> a, const Lanes* b, std::span<Lanes> out);

/// The sum over t of a[t] * b[t].
inline Lanes products(std::span<const Lanes> a, const Lanes* b) {
  Lanes total;
  lagged_products(a, b, {&total, 1});
  return total;
}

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
