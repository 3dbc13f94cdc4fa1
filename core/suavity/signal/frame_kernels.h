#pragma once

#include <array>
#include <cstddef>
#include <span>

#include "suavity/signal/lanes.h"

/// The kernels (kernels.h) that work on frames of band envelopes.
namespace suavity::kernels {

/// Eight band-pass filters, each two equal biquads in series.
struct FilterBank {
  Lanes feedback1{};
  Lanes feedback2{};
  /// What the squared output and its squared slope add to the power.
  Lanes output_gain{};
  Lanes slope_gain{};
  std::array<Lanes, 4> state{};
  std::array<float, 4> last_inputs{};
};
inline constexpr std::size_t kFrameSamples = 8;
/// Each band's power in each frame of kFrameSamples samples.
void band_powers(FilterBank& bank, const float* samples, std::span<Lanes> frames);

/// Every other frame from the second on, smoothed with the one to each side.
void halve(const Lanes* frames, std::span<Lanes> out);

/// The frames at places `stride` apart, by straight lines between them.
void interpolate(const Lanes* frames, float first_place, float stride, std::span<Lanes> out);

/// log2(frame + floor), to within 0.002.
void log2_above(std::span<Lanes> frames, const Lanes& floor);

/// Multiplies each frame by `scale`, and limits the result to `limit` either way.
void scale_within(std::span<const Lanes> frames, const Lanes& scale, float limit, Lanes* out);

/// out[t] = sum(frames[t] * weights).
void mix(std::span<const Lanes> frames, const Lanes& weights, float* out);

/// The sum over t of min(a[t], b[t]).
Lanes overlap(std::span<const Lanes> a, const Lanes* b);

/// out[lag] = the sum over t of a[t] * b[t + lag], lane by lane. `b` is as long as that needs.
void lagged_products(std::span<const Lanes> a, const Lanes* b, std::span<Lanes> out);

/// The sum over t of a[t] * b[t].
inline Lanes products(std::span<const Lanes> a, const Lanes* b) {
  Lanes total;
  lagged_products(a, b, {&total, 1});
  return total;
}

/// Sums of squared differences: plain, and over the squared mean of the two plus a floor.
struct Deviations {
  Lanes plain;
  Lanes relative;
};
/// Moves `mean` by the share `gain` towards `frames`, and says how far they were apart.
Deviations approach(std::span<Lanes> mean, const Lanes* frames, float gain, float floor);

}  // namespace suavity::kernels
