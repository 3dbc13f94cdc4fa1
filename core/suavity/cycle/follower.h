#pragma once

#include <vector>

#include "suavity/cycle/gearing.h"

namespace suavity {

/// Where a cycle lies in the sound.
struct CycleSpan {
  double start = 0;
  double length = 0;
  /// How closely it repeats the cycles before it, from 0 to 1.
  float match = 0;
  /// A steady tone's cycles come in runs of equal ones, a run to each frame of the spectrum.
  int repeats = 1;
  /// The age of that frame, or -1 for a cycle found in the envelope.
  int frame_age = -1;
  /// Set by the finder.
  Gearing gearing{};

  double end() const { return start + length * repeats; }
};

/// Keeps step with a machine once its period is known.
class Follower {
 public:
  virtual ~Follower() = default;

  /// Appends the cycles that have been completed. `ending` says that no more sound will come.
  virtual void advance(bool ending, std::vector<CycleSpan>& cycles) = 0;
  virtual double period() const = 0;
  /// How much of late has not sounded like the machine: 0 for none, 1 when it is time to let go.
  virtual double doubt() const = 0;
};

}  // namespace suavity
