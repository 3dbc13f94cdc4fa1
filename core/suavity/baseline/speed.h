#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "suavity/baseline/profile.h"

// Order tracking without a tachometer: the speed is the ratio that lays the most of a machine's own
// peaks on those that are heard. Lines then move with it, while resonances and a neighbour's lines
// stay where they are.

namespace suavity {

/// How far beyond the speeds that were learned a machine is followed. An induction motor slows by
/// up to 5 % under load.
inline constexpr float kSpeedMargin = 1.08F;

/// Above this, a peak is simply there: its prominence then says more about the floor.
inline constexpr float kClearDb = 12;

/// How far apart two frequencies may lie and be one peak.
struct Tolerance {
  float share;
  float least_hz;
  float extra_hz = 0;
  [[nodiscard]] float at(float hz) const { return std::max(share * hz, least_hz) + extra_hz; }
};
inline constexpr Tolerance kToneTolerance{0.01F, 5};
inline constexpr Tolerance kRateTolerance{0.02F, 0.3F};

/// The highest of the ascending peaks from one frequency to another, within the tolerance; or 0.
float highest_between(std::span<const Peak> peaks, float from_hz, float to_hz, Tolerance tolerance);

inline float height_at(std::span<const Peak> peaks, float hz) {
  return highest_between(peaks, hz, hz, kToneTolerance);
}

/// The best speed in the range, or the one that is nearest to 1 if none fits.
float find_speed(std::span<const OwnPeak> own, std::span<const Peak> heard, float slowest,
                 float fastest);

/// The share of the own peaks that is among those heard, at the best speed within the margin.
float share_found(std::span<const OwnPeak> own, std::span<const Peak> heard);

/// The own peaks of many signatures, and the speed of each.
struct Orders {
  std::vector<OwnPeak> own_peaks;
  std::vector<float> speeds;
};
Orders learn_orders(std::span<const FineSignature* const> signatures);

/// The own peaks alone, where the speeds are known.
std::vector<OwnPeak> learn_own_peaks(std::span<const FineSignature* const> signatures,
                                     std::span<const float> speeds);

/// `lists` has the peaks of each signature, and `speeds` its speed.
Ceilings learn_ceilings(std::span<const std::span<const Peak>> lists,
                        std::span<const float> speeds);

}  // namespace suavity
