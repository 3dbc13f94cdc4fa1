#pragma once

#include <cstddef>
#include <span>

#include "suavity/signal/aligned.h"

namespace suavity {

inline constexpr std::size_t kSmallestFft = 64;
inline constexpr std::size_t kLargestFft = 8192;

/// Working space for power spectra. The FFTW plans behind it are shared by the whole process.
class Fft {
 public:
  Fft();

  /// Room for the samples, where they are not at hand in one piece.
  std::span<float> room(std::size_t count) { return {input_.data(), count}; }

  /// The lowest `out.size()` bins for the samples, less their weighted mean, under `window` and
  /// padded with zeros to `size`, a power of two. It spoils room().
  void power_spectrum(const float* samples, std::span<const float> window, std::size_t size,
                      std::span<float> out);

 private:
  AlignedVector<float> input_;
  AlignedVector<float> output_;
};

/// The periodic Hann window.
AlignedVector<float> hann_window(std::size_t size);

/// What turns the sum of a power spectrum under that window into the sound's mean square.
constexpr double mean_square_of_hann_power(std::size_t size) {
  return 16 / (3 * static_cast<double>(size * size));
}

/// Where between the bins a peak lies, from a parabola through three log powers.
double interpolate_peak(std::span<const float> power, std::size_t bin);

/// The offset, within half a step, of the top of a parabola through three values.
double vertex(double before, double at, double after);

}  // namespace suavity
