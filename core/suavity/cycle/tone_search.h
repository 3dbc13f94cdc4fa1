#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "suavity/cycle/period_range.h"
#include "suavity/signal/spectra.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

struct Harmonic {
  int number = 1;
  float power = 0;
};

/// Spectral lines on one fundamental: a waveform that repeats.
struct HarmonicSeries {
  static constexpr std::size_t kMostHarmonics = 12;
  /// How far a line may move from one frame to the next, as a share of its frequency.
  static constexpr double kAgility = 0.02;

  double fundamental_bin = 0;
  BoundedVector<Harmonic, kMostHarmonics> harmonics;

  double period() const { return Spectra::kFrameLength / fundamental_bin; }
  double power() const;
};

/// A tone that carries much of the power and has lasted SteadyFollower::kFrames, as it was in
/// the first of them. `scratch` holds a frame.
std::optional<HarmonicSeries> find_tone(const Spectra& spectra, PeriodRange range,
                                        std::span<float> scratch);

}  // namespace suavity
