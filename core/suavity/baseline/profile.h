#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "suavity/signature/signature.h"

namespace suavity {

/// A fine signature's bands as one row of features, all in decibels: the floors, the whole sound
/// beside them, and then the sways, flutters and crests, each as 20 log10 of itself plus
/// 0.3, 0.6 and 2 dB.
inline constexpr std::size_t kWholeFeature = kMaxBands;
inline constexpr std::size_t kFirstSwayFeature = kWholeFeature + 1;
inline constexpr std::size_t kFirstFlutterFeature = kFirstSwayFeature + kSignatureBands;
inline constexpr std::size_t kFirstCrestFeature = kFirstFlutterFeature + kWideBands;
inline constexpr std::size_t kFeatures = kFirstCrestFeature + kWideBands;
using Features = std::array<float, kFeatures>;

/// The ways in which a sound is set against a mode. Most come in pairs: all features of a kind
/// together, and the one that is furthest out.
enum class Check {
  kFloors,
  kOneFloor,
  kSways,
  kOneSway,
  kFlutters,
  kOneFlutter,
  kOwnPeaks,
  kOneOwnPeak,
  kNewTone,
  kImpacts,
  kCycle,
};
inline constexpr std::size_t kChecks = 11;

/// What a check gave for sound that was left out of the learning.
struct Calibration {
  /// This is drift 1.
  float typical = 1;
  /// And this is drift 2.
  float limit = 2;
  bool operator==(const Calibration&) const = default;
};

/// A line or a resonance that the machine nearly always has.
struct OwnPeak {
  /// At speed 1.
  float hz = 0;
  /// Four signatures in five have it this prominent, and nine in ten no more than the next.
  float db = 0;
  float highest_db = 0;
  float spread_db = 0;
  bool operator==(const OwnPeak&) const = default;
};

/// The highest that peaks were heard at each frequency, a neighbour's too. Both lists ascend.
struct Ceilings {
  /// Of those that stay where they are.
  std::vector<Peak> fixed;
  /// Of those that move with the machine, at speed 1.
  std::vector<Peak> moving;
  bool operator==(const Ceilings&) const = default;
};

inline constexpr std::size_t kMaxCeilingPeaks = 1024;

/// What the fine signatures of one mode are like.
struct Profile {
  /// The usual length and level of those that it was learned from.
  float seconds = 0;
  float level_dbfs = 0;
  /// Their usual floor, however faint, in the bands that all of them had.
  std::vector<float> floor_db;
  Features mean{};
  Features spread{};
  /// The range of speeds that was heard, against the usual one.
  float slowest = 1;
  float fastest = 1;
  /// The range of the cycle, for a machine that nearly always had one of knocks; otherwise 0.
  float shortest_period_seconds = 0;
  float longest_period_seconds = 0;
  /// Ascending, and at most kMaxPeaks.
  std::vector<OwnPeak> own_peaks;
  Ceilings tones;
  /// How far new tones came and went above the ceilings, in each third-octave band.
  std::array<float, kSignatureBands> tone_spread_db{};
  Ceilings impacts;
  /// In the order of Check.
  std::array<Calibration, kChecks> calibrations{};
  bool operator==(const Profile&) const = default;
};

}  // namespace suavity
