#pragma once

#include <array>
#include <span>

#include "suavity/baseline/profile.h"

// From the checks' results to one drift that means the same on every machine.

namespace suavity {

/// A value for each Check.
using Results = std::array<float, kChecks>;
using Calibrations = std::array<Calibration, kChecks>;

/// From the results for sound that was left out, of which there were so many independent stretches,
/// in signatures of that length.
/// With few or none, it assumes what it cannot measure, and errs towards a low drift.
Calibrations calibrate(std::span<const Results> held_out, float stretches, float seconds);

/// Each check's own drift.
Results drifts_of(const Results& results, const Calibrations& calibrations);

/// The highest of them, or a little more if checks of several kinds agree.
float combined(const Results& drifts);

}  // namespace suavity
