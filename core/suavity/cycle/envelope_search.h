#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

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
  /// They repeat at least roughly at a fraction of the period.
  bool has_parts = false;
};

/// Looks for a persistent period in the band envelopes, an octave of periods at each level.
class EnvelopeSearch {
 public:
  EnvelopeSearch(PeriodRange range, const Envelopes& envelopes);

  struct Query {
    /// Earlier sound is not looked at.
    double begin = 0;
    /// This is all the sound there will be, so three clear cycles must do however short they are.
    bool is_all = false;
    /// The period being followed, if any, and for how long.
    double held_period = 0;
    double held_for = 0;
  };
  /// The true cycle: the longest period that says more than its fractions do, so a firing
  /// interval gives way to the revolution.
  std::optional<Repetition> find(const Query& query);

 private:
  std::optional<Repetition> search_level(std::size_t level, const Query& query);
  bool worth_a_look(const History<Lanes>& history, std::int64_t frames);
  bool reduce(Repetition& repetition, std::size_t level, std::size_t closer, const Query& query);

  PeriodRange range_;
  const Envelopes& envelopes_;
  Autocorrelation autocorrelation_;
  /// The frame before which each level is not searched.
  std::vector<std::int64_t> idle_until_;
};

}  // namespace suavity
