#include "suavity/signal/butterworth.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstddef>
#include <numbers>

namespace suavity {
namespace {

enum class Kind { kPass, kStop };

/// The digital form of (n2·s² + n1·s + n0) / (s² + d1·s + d0), with s = (z − 1)/(z + 1).
Biquad bilinear(double n2, double n1, double n0, double d1, double d0) {
  const double scale = 1 / (1 + d1 + d0);
  return {.b0 = (n2 + n1 + n0) * scale,
          .b1 = 2 * (n0 - n2) * scale,
          .b2 = (n2 - n1 + n0) * scale,
          .a1 = 2 * (d0 - 1) * scale,
          .a2 = (1 - d1 + d0) * scale};
}

std::vector<Biquad> design(Kind kind, BandEdges band, int order, int sample_rate_hz) {
  const auto warped = [&](double hz) {
    return std::tan(std::numbers::pi * std::min(hz / sample_rate_hz, 0.4999));
  };
  const double width = warped(band.high_hz) - warped(band.low_hz);
  const double centre_squared = warped(band.high_hz) * warped(band.low_hz);

  // Both kinds have the same poles, and differ in their zeros.
  std::vector<Biquad> sections;
  const auto add = [&](double d1, double d0) {
    sections.push_back(kind == Kind::kPass ? bilinear(0, width, 0, d1, d0)
                                           : bilinear(1, 0, centre_squared, d1, d0));
  };
  for (int pair = 0; pair < order / 2; ++pair) {
    const double angle = std::numbers::pi * (0.5 + (pair + 0.5) / order);
    const std::complex<double> middle = std::polar(width / 2, angle);
    const std::complex<double> offset = std::sqrt(middle * middle - centre_squared);
    for (const auto pole : {middle + offset, middle - offset}) add(-2 * pole.real(), norm(pole));
  }
  if (order % 2 == 1) add(width, centre_squared);
  return sections;
}

}  // namespace

void Biquad::flush() {
  if (std::abs(state1) + std::abs(state2) < 1e-25) state1 = state2 = 0;
}

std::vector<Biquad> band_pass(BandEdges band, int order, int sample_rate_hz) {
  return design(Kind::kPass, band, order, sample_rate_hz);
}

std::vector<Biquad> band_stop(BandEdges band, int order, int sample_rate_hz) {
  return design(Kind::kStop, band, order, sample_rate_hz);
}

void filter(std::vector<Biquad> sections, std::span<float> samples) {
  for (std::size_t i = 0; i < samples.size(); ++i) {
    double value = samples[i];
    for (Biquad& section : sections) value = section.next(value);
    samples[i] = static_cast<float>(value);
    if (i % Biquad::kFlushInterval == 0) std::ranges::for_each(sections, &Biquad::flush);
  }
}

}  // namespace suavity
