#pragma once

#include <span>
#include <vector>

// Butterworth band filters as cascades of second-order sections, by the bilinear transform with
// both edges pre-warped. An edge is where half the power passes.

namespace suavity {

/// y = (b0 + b1/z + b2/z²) / (1 + a1/z + a2/z²) x, in the transposed direct form II.
struct Biquad {
  double b0 = 1, b1 = 0, b2 = 0, a1 = 0, a2 = 0;
  double state1 = 0, state2 = 0;

  double next(double in) {
    const double out = b0 * in + state1;
    state1 = b1 * in - a1 * out + state2;
    state2 = b2 * in - a2 * out;
    return out;
  }
  /// In silence the states would decay into denormal numbers, which are very slow. Call this at
  /// least every kFlushInterval samples.
  void flush();
  static constexpr unsigned kFlushInterval = 64;
};

struct BandEdges {
  double low_hz = 0;
  double high_hz = 0;
};

/// One section for each order. The band must start below half the rate, and ends there at the
/// latest.
std::vector<Biquad> band_pass(BandEdges band, int order, int sample_rate_hz);
std::vector<Biquad> band_stop(BandEdges band, int order, int sample_rate_hz);

/// Filters in place, from rest.
void filter(std::vector<Biquad> sections, std::span<float> samples);

}  // namespace suavity
