#pragma once

#include <span>

#include "suavity/cycle/follower.h"
#include "suavity/signal/envelopes.h"

namespace suavity {

/// A few figures of some seconds of a machine, to tell cheaply whether anything has happened: a
/// neighbour's start, a misfire, or another speed or load moves at least one of them.
class Impression {
 public:
  void add(std::span<const CycleSpan> cycles);
  /// Takes the power in the bands since that place in the sound, as far as it is still known.
  void close(const Envelopes& envelopes, double since);

  /// False if either has no cycles.
  bool resembles(const Impression& other) const;

 private:
  int spans_ = 0;
  double lengths_ = 0;
  double mismatches_ = 0;
  Lanes power_{};
};

}  // namespace suavity
