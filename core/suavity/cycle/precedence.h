#pragma once

// Which is the machine, when the searches for knocks, a tone and a shaft each find something.

#include <optional>

#include "suavity/cycle/repetition.h"
#include "suavity/cycle/tone_search.h"

namespace suavity {

/// Whether a tone with this share of the power is the louder machine, or the cause of the
/// repetition. Knocks show about half of their power as repeating, and win a near thing, since they
/// tell more: a steady tone then still counts as a note.
bool tone_outweighs(const RecentSound& sound, float latest_share, const RepeatingPower& knocks);

/// Whether the repetition is only the waveform of mains hum, whose buzz can be as sharp as knocks.
bool is_ripple_of_mains(const std::optional<HarmonicSeries>& mains, const Repetition& repetition);

/// A bearing's fault knocks faster than the shaft and out of step with it. So knocks count for more
/// than the shaft's harmonics only if they are plain, and single or in step.
bool overrules_shaft(const Repetition& repetition, double shaft_period);

/// Whether the best of the tones is the machine rather than the knocks. Mains hum is no machine, so
/// it gives way to knocks however loud it is.
bool tone_comes_first(const RecentSound& sound, const FoundTones& tones, const Repetition& knocks);

}  // namespace suavity
