#pragma once

#include <cstddef>
#include <span>

#include "suavity/signal/aligned.h"
#include "suavity/signal/fft.h"
#include "suavity/signal/history.h"
#include "suavity/signal/rate.h"

namespace suavity {

/// The power spectrum of one chord, up to the highest note.
struct ChordSpectrum {
  std::span<const float> power;
  std::size_t fft_size = 0;
  /// The bins in one step of the resolution that the sound allows: more than 1 with padding.
  double oversampling = 1;
  /// How many transforms were summed, for a chord longer than one.
  int frames = 1;

  double bin_hz() const { return static_cast<double>(kAnalysisRateHz) / fft_size; }
  /// Turns the sum of the bins into the sound's mean power, by Parseval's theorem. A raised cosine
  /// passes 3/8 of the power.
  float power_gain() const {
    const auto size = static_cast<double>(fft_size);
    return static_cast<float>(2 * oversampling / (0.375 * size * size * frames));
  }
};

/// Takes the spectra of stretches of sound.
class ChordAnalyser {
 public:
  ChordAnalyser(const History<float>& sound, Fft& fft, double bandwidth_hz);

  /// The transform for a chord of this length. `usual` is kept while it will do, so that spectra
  /// can be averaged while the speed changes.
  static std::size_t fft_size(double length, std::size_t usual = 0);

  /// These are valid until the next call.
  ChordSpectrum chord(double start, double length, std::size_t fft_size);
  /// Under the Bartlett window with which the paper finds the tonal centre.
  ChordSpectrum whole_cycle(double start, double length);

 private:
  std::span<float> bins(std::span<float> buffer, std::size_t fft_size) const;

  const History<float>& sound_;
  Fft& fft_;
  double bandwidth_hz_;
  AlignedVector<float> power_;
  AlignedVector<float> scratch_;
};

}  // namespace suavity
