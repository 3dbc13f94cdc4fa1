#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include "suavity/score/cycle.h"

namespace suavity {

/// Third-octave bands with nominal centres from 50 Hz to 6.3 kHz.
inline constexpr std::size_t kSignatureBands = 22;

/// The lowest value in a signature. Bands that the source does not carry have it.
inline constexpr float kSignatureFloorDb = -90;

/// The exact centre of a band, 1000 * 10^((band - 13) / 10).
double band_centre_hz(std::size_t band);

/// What a machine sounds like, whatever the microphone's gain.
struct Signature {
  /// Each band's share of the power in all of them.
  std::array<float, kSignatureBands> bands_db{};
  /// Mean power in each sixteenth of the cycle, over the cycle's mean power. It starts at the
  /// cycle's strongest pulse, so of two nearly equal pulses either may come first: compare
  /// envelopes at their best rotation. Absent without a cycle.
  std::optional<std::array<float, kCycleRanges>> envelope_db;
  bool operator==(const Signature&) const = default;
};

}  // namespace suavity
