#pragma once

// Step detection in one cycle's band envelopes: where the sound goes up and stays up, as the rush
// of air through a valve does. A real machine often climbs in several steps that no trough parts,
// which onsets.h would take for one. The novelty function is a spectral flux: the rise in log power
// from the stretch before each bin to the stretch after it, as an RMS over the bands.

#include "suavity/picking/circle.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

struct Step {
  double place = 0;
  /// The novelty, in natural log of power, or less on the flank of a larger step.
  float height = 0;
};
using Steps = BoundedVector<Step, kCycleBins / 2>;

/// The highest first, and always one. `floor` is added to the power, and each band's rise counts
/// beyond its `allowance` for noise.
Steps find_steps(const BandEnvelopes& power, float floor, const Lanes& allowance);

}  // namespace suavity
