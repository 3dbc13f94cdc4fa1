#pragma once

#include <array>

#include "suavity/baseline/comparison.h"

// Says what made a drift, in decibels as a sound level meter would show them.

namespace suavity {

/// `drifts` has each Check's result after calibration.
void name_changes(const Mode& mode, const Signature& signature, const Comparison& comparison,
                  const std::array<float, kChecks>& drifts, Drift& drift);

/// For a drift that was measured by the coarse signature, from a mode that knows its level.
void name_coarse_changes(const Mode& mode, const Signature& signature, float level_dbfs,
                         Drift& drift);

}  // namespace suavity
