#pragma once

#include "suavity/picking/swells.h"
#include "suavity/signal/lanes.h"

namespace suavity {

using BandEnvelopes = std::array<Lanes, kCycleBins>;

/// Where the sound steps up and stays up, as the rush of air through a valve does. A real machine
/// often climbs in several such steps, which no trough parts.
struct Surge {
  double place = 0;
  /// The RMS over the bands of the step in log power, or less on the flank of a larger surge.
  float height = 0;
};
using Surges = BoundedVector<Surge, kCycleBins / 2>;

/// The highest first, and always one. `floor` is added to the power, and each band's step counts
/// beyond its `allowance` for noise.
Surges surges(const BandEnvelopes& power, float floor, const Lanes& allowance);

}  // namespace suavity
