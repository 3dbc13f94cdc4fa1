#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "suavity/cycle/period_range.h"
#include "suavity/signal/spectra.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

struct Harmonic {
  int number = 1;
  float weight = 0;
};

/// Spectral lines on one fundamental: a waveform that repeats.
struct HarmonicSeries {
  /// The frames that a series must last, about 0.85 s.
  static constexpr std::size_t kFrames = 7;

  /// In the oldest of those frames.
  double fundamental_bin = 0;
  BoundedVector<Harmonic, 12> harmonics;
  /// How far a line may move from one frame to the next, as a share of its frequency.
  double agility = 0;

  double period() const { return Spectra::kFrameLength / fundamental_bin; }
};

/// Looks for a machine in the spectrum.
class ToneSearch {
 public:
  ToneSearch(PeriodRange range, std::size_t bins) : range_(range), mean_(bins) {}

  /// A steady tone that carries much of the power.
  std::optional<HarmonicSeries> find_tone(const Spectra& spectra);

  /// The harmonics of a shaft in the low spectrum, however weak beside the rest. Mains hum
  /// looks the same, so this is for a narrow range only.
  std::optional<HarmonicSeries> find_shaft(const Spectra& spectra);

 private:
  PeriodRange range_;
  std::vector<float> mean_;
};

}  // namespace suavity
