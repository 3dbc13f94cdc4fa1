#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include "suavity/score/cycle.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

/// Third-octave bands with nominal centres from 50 Hz to 6.3 kHz.
inline constexpr std::size_t kSignatureBands = 22;

/// The lowest value in a signature. Bands that the source does not carry have it.
inline constexpr float kSignatureFloorDb = -90;

/// The exact centre of a band, 1000 * 10^((band - 13) / 10).
double band_centre_hz(std::size_t band);

/// The same series of bands carried on to 400 kHz, above all that a source can hold.
inline constexpr std::size_t kMaxBands = 40;
/// The wide bands in which quick changes are measured, by their edges.
inline constexpr std::size_t kWideBands = 8;
inline constexpr std::array<double, kWideBands + 1> kWideBandEdgesHz{50,   180,  400,  750, 1300,
                                                                     2100, 3200, 5000, 8000};
inline constexpr std::size_t kMaxPeaks = 24;
inline constexpr std::size_t kMaxImpactRates = 2;

/// A peak in a spectrum, and how far it stands above the floor around it.
struct Peak {
  float hz = 0;
  float db = 0;
  bool operator==(const Peak&) const = default;
};

/// The last ten seconds of sound, or less if it changed abruptly in them. Lines and the floor
/// beneath them are kept apart, since only the lines move with a machine's speed. Nothing but the
/// level depends on the microphone's gain.
struct FineSignature {
  /// How much sound it covers.
  float seconds = 0;
  float level_dbfs = 0;
  /// Each third-octave band without its lines, against the power of the whole sound. There are as
  /// many as the source carries.
  BoundedVector<float, kMaxBands> floor_db;
  /// The standard deviation of each third-octave band's level, in frames of 0.2 s.
  std::array<float, kSignatureBands> sway_db{};
  /// The standard deviation of each wide band's level, in frames of 13 ms.
  std::array<float, kWideBands> flutter_db{};
  /// How far the highest of those frames in about a second stands above their mean level.
  std::array<float, kWideBands> crest_db{};
  /// The most prominent lines and resonances, ascending.
  BoundedVector<Peak, kMaxPeaks> peaks;
  /// The rates of regular impacts, ascending: peaks in the spectrum of the sound's envelope.
  BoundedVector<Peak, kMaxImpactRates> impacts;
  bool operator==(const FineSignature&) const = default;
};

/// What a machine sounds like, whatever the microphone's gain.
struct Signature {
  /// Each band's share of the power in all of them.
  std::array<float, kSignatureBands> bands_db{};
  /// Mean power in each sixteenth of the cycle, over the cycle's mean power. It starts at the
  /// cycle's strongest pulse, so of two nearly equal pulses either may come first: compare
  /// envelopes at their best rotation. Absent without a cycle.
  std::optional<std::array<float, kCycleRanges>> envelope_db;
  /// Absent in about the first second of a stream, and from release 0.1.0.
  std::optional<FineSignature> fine{};
  /// The length of the cycle, if that is one of knocks.
  std::optional<float> knock_period_seconds{};
  bool operator==(const Signature&) const = default;
};

}  // namespace suavity
