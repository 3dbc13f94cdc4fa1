#pragma once

// How a cycle stands to the machine's tone and to its turn, so that a period can be told as Hz and
// as rpm. A cycle of knocks is taken for one turn. A tone alone does not show the turn: 300 Hz may
// be six lobes at 3000 rpm, or twelve blades at 1500.

#include "suavity/analysis/reading.h"
#include "suavity/cycle/basis.h"
#include "suavity/cycle/tone_search.h"

namespace suavity {

struct Gearing {
  Basis basis = Basis::kKnocks;
  /// Waves of the fundamental in a cycle, or 0 if the machine does not hum.
  double waves = 0;
  /// Turns in a cycle, or 0 if that is unknown.
  double turns = 0;
  bool operator==(const Gearing&) const = default;
};

/// The turns in a cycle that has so many evenly spaced knocks, or 0 of them if they are uneven.
double turns_of_knocks(int even_knocks, double pulses_per_turn);

/// The waves of a tone's fundamental in one turn, or 0 if that is unknown.
double waves_a_turn(const HarmonicSeries& series, double pulses_per_turn);

/// Fills in the basis, the fundamental and the rpm of a window that has its period.
void describe_speed(const Gearing& gearing, Window& window);

}  // namespace suavity
