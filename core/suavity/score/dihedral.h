#pragma once

#include <bitset>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "suavity/scale/scale.h"

namespace suavity {

/// A chord in compact form: a polygon on the corners of the scale's N-gon.
using StepSet = std::bitset<kMaxScaleSteps>;

/// The steps of a set, ascending.
std::vector<int> steps_of(const StepSet& set);

/// The steps of `notes_hz` above `bass_hz`, without their octaves.
StepSet steps_above(std::span<const double> notes_hz, double bass_hz, const Scale& scale);

/// The steps of a chord above its own bass.
StepSet compact_form(std::span<const double> notes_hz, const Scale& scale);

/// An element of the dihedral group: R(rotation), after S0 if `reflected`.
struct Transformation {
  int rotation = 0;
  bool reflected = false;
  bool operator==(const Transformation&) const = default;
};

StepSet apply(Transformation transformation, const StepSet& set, int steps);
Transformation inverse(Transformation transformation, int steps);
/// `outer` after `inner`.
Transformation compose(Transformation outer, Transformation inner, int steps);
/// The paper's beauty mark: 1, 0.9, 0.8 or 0.7.
double mark(Transformation transformation);
/// "R4", "S0" or "R4∘S0".
std::string to_string(Transformation transformation);

/// The next chord as the image of a chord, plus or minus a remainder.
struct Decomposition {
  /// Absent when no image of the chord holds the next one or fits in it.
  std::optional<Transformation> transformation;
  /// Steps of the next chord outside the image: all of them without a transformation.
  StepSet added;
  /// Steps of the image that the next chord lacks.
  StepSet removed;
};

/// Takes the first fitting transformation in the order R0..R(N-1), S0, R1∘S0...
Decomposition decompose(const StepSet& from, const StepSet& to, int steps);

}  // namespace suavity
