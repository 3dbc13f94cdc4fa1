#pragma once

#include <span>
#include <vector>

#include "suavity/scale/scale.h"
#include "suavity/score/cycle.h"
#include "suavity/score/dihedral.h"

namespace suavity {

/// The paper's scores, each from 0 (harsh) to 1 (suave).
struct Suavity {
  double rhythmic = 0;
  double tonal = 0;
  double harmonic = 0;
  double overall = 0;
  bool operator==(const Suavity&) const = default;
};

/// Completes three scores with the overall one: the area of their triangle on the radar.
Suavity radar(double rhythmic, double tonal, double harmonic);

/// The smallest number of equal beats, at most 16, that gives each pulse a beat of its own.
/// Pulses are shares of a cycle, in order; the beats are counted from the first.
int beats(std::span<const double> pulses);

/// These throw std::invalid_argument for a cycle that breaks the rules in cycle.h.
double rhythmic_suavity(const Cycle& cycle);
double tonal_suavity(const Cycle& cycle, const Scale& scale);
double harmonic_suavity(const Cycle& cycle, const Scale& scale);
Suavity score(const Cycle& cycle, const Scale& scale);

/// The passage from one chord to the next.
struct Transition {
  Decomposition decomposition;
  double suavity = 0;
};

Transition transition(std::span<const double> from_hz, std::span<const double> to_hz,
                      const Scale& scale);

struct ChordScore {
  /// Share of the cycle.
  double duration = 0;
  /// One for each of the chord's frequencies.
  std::vector<Note> notes;
  StepSet compact_form;
  /// With the coefficient that all chords of the cycle share.
  int easiness = 0;
  double suavity = 0;
  Transition to_next;
};

/// A cycle's scores with the working that leads to them.
struct CycleScore {
  Suavity suavity;
  int beats = 0;
  /// The scale's steps to the octave: the corners of the polygons.
  int steps = 0;
  /// One for each of the cycle's chords.
  std::vector<ChordScore> chords;
};

CycleScore explain(const Cycle& cycle, const Scale& scale);

}  // namespace suavity
