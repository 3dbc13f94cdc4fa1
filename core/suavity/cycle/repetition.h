#pragma once

#include "suavity/cycle/repeating_power.h"

namespace suavity {

/// A period at which the band envelopes repeat.
struct Repetition {
  double period = 0;
  /// Where the sound that shows it starts.
  double since = 0;
  /// Between one cycle and the next.
  float correlation = 0;
  /// The RMS swing of the part that repeats.
  double depth_db = 0;
  /// How often the envelopes repeat within it. More than once only if that is faster than the
  /// range allows, as a tone's ripple is.
  int repeats = 1;
  /// They repeat at least roughly at a fraction of the period.
  bool has_parts = false;
  /// Another machine was heard too, and passed over.
  bool has_neighbour = false;
  RepeatingPower power{};
};

}  // namespace suavity
