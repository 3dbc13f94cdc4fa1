#pragma once

#include <span>

#include "suavity/analysis/settings.h"
#include "suavity/score/cycle.h"

namespace suavity {

/// Writes down the pulses and notes of one cycle that the caller has cut out, for score().
///
/// The samples are read as a circle. With only one cycle nothing can recur, so significant picking
/// takes what stands out of this one, and the tonal centre is the lowest note unless the settings
/// fix it. Throws std::invalid_argument unless the cycle lasts from kShortestPeriod to
/// kLongestPeriod.
Cycle transcribe(std::span<const float> samples, int sample_rate_hz, const Settings& settings = {});

}  // namespace suavity
