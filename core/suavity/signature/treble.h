#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "suavity/signal/aligned.h"
#include "suavity/signal/fft.h"
#include "suavity/signature/signature.h"

namespace suavity {

inline constexpr std::size_t kMaxTrebleBands = kMaxBands - kSignatureBands;

/// How many third-octave bands, from 50 Hz up, a source holds at least a third of.
std::size_t band_count(int sample_rate_hz);

/// The third-octave bands above 7 kHz, which the analysis rate lacks, from the source's own
/// samples. Hiss is broad and lasts, so a short spectrum now and then is enough. They are taken at
/// irregular places, which cannot fall into step with a machine.
class TrebleMeter {
 public:
  explicit TrebleMeter(int sample_rate_hz);

  /// One of Intake's blocks, with nothing lost.
  void add(std::span<const float> block, Fft& fft);

  /// Each band's mean square since the last call, or as before if nothing has come.
  const std::array<float, kMaxTrebleBands>& take();

 private:
  std::uint32_t random();

  AlignedVector<float> window_;
  /// The bands' edges, in bins.
  std::vector<double> edges_;
  AlignedVector<float> spectrum_;
  AlignedVector<float> sum_;
  int spectra_ = 0;
  std::uint32_t state_ = 1;
  std::array<float, kMaxTrebleBands> powers_{};
};

}  // namespace suavity
