#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "suavity/scale/scale.h"
#include "suavity/score/cycle.h"
#include "suavity/score/suavity.h"

namespace suavity {

/// One change to a machine's sound, and what it would score.
struct Advice {
  enum class Change { kDropNote, kMoveNote, kAddEvent, kMoveEvent };

  Change change = Change::kDropNote;
  /// The chord that changes, in the original cycle. An added event splits it, and repeats its
  /// notes.
  std::size_t chord = 0;
  /// Hz for a note, a share of the cycle for an event. Adding has no `from`, dropping no `to`.
  double from = 0;
  double to = 0;
  Cycle cycle;
  Suavity suavity;
};

/// Rescores the cycle under every single change and returns the one with the highest overall
/// score, or nothing if none raises it. A note moves up to half an octave along the scale; an
/// event goes to any beat of a grid of up to 16. The tonal centre stays.
std::optional<Advice> best_change(const Cycle& cycle, const Scale& scale);

/// Every added or moved event that raises the cycle's overall score, the best first.
std::vector<Advice> event_changes(const Cycle& cycle, const Scale& scale);

}  // namespace suavity
