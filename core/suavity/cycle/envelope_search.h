#pragma once

#include <cstddef>
#include <optional>

#include "suavity/cycle/autocorrelation.h"
#include "suavity/cycle/period_range.h"
#include "suavity/signal/envelopes.h"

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
  /// The envelopes also repeat faster than the range allows, as a tone's ripple does.
  bool is_multiple = false;
};

/// Looks for a persistent period in the band envelopes, an octave of periods at each level.
class EnvelopeSearch {
 public:
  EnvelopeSearch(PeriodRange range, const Envelopes& envelopes);

  /// The true cycle of the sound since `begin`: the longest period that says more than its
  /// fractions do, so a firing interval gives way to the revolution. `is_all` says that this is
  /// all the sound there will be, so three clear cycles must do however short they are.
  std::optional<Repetition> find(double begin, bool is_all);

 private:
  std::optional<Repetition> search_level(std::size_t level, double begin, bool is_all);
  void reduce(Repetition& repetition, std::size_t level);

  PeriodRange range_;
  const Envelopes& envelopes_;
  Autocorrelation autocorrelation_;
};

}  // namespace suavity
