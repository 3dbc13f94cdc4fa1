#pragma once

// Finds the tone of a machine that hums, in the spectra of the last second. The strongest line must
// hold steady. Its fundamental comes from a harmonic sieve: the line is tried as the first, second,
// third... harmonic, and a lower fundamental must explain more of the other steady lines.

#include <cstddef>
#include <optional>
#include <span>

#include "suavity/cycle/period_range.h"
#include "suavity/signal/recent_sound.h"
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

  /// In the oldest of the SteadyFollower::kFrames frames that show it.
  double fundamental_bin = 0;
  BoundedVector<Harmonic, kMostHarmonics> harmonics;
  /// Of all the sound's power.
  float share = 0;

  double period() const { return Spectra::kFrameLength / fundamental_bin; }
  double power() const;
};

struct FoundTones {
  /// The loudest tone but the mains', if it carries much of the power.
  std::optional<HarmonicSeries> machine;
  /// Mains hum, if it has the strongest line.
  std::optional<HarmonicSeries> mains;

  /// The machine's, or else the mains' if that carries as much of the power.
  std::optional<HarmonicSeries> best() const;
};

/// `scratch` holds a frame.
FoundTones find_tones(const RecentSound& sound, PeriodRange range, std::span<float> scratch);

}  // namespace suavity
