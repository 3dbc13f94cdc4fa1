#pragma once

// Finds the period of a machine that knocks, in the band envelopes of the last few cycles.
//
// 1. Each level of the envelopes is searched for an octave of periods. Its best peak of the
//    autocorrelation must be strong and lasting, and is shortened to any fraction that repeats
//    about as well.
// 2. Of the levels' periods the longest is taken, so that a firing interval gives way to the
//    revolution, unless another is much louder: then they are two machines.
// 3. A period is split if it is only where a loud machine and its neighbour come into step again
//    (neighbours.h).

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "suavity/cycle/autocorrelation.h"
#include "suavity/cycle/neighbours.h"
#include "suavity/cycle/period_range.h"
#include "suavity/cycle/repetition.h"
#include "suavity/cycle/tone_search.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

class EnvelopeSearch {
 public:
  EnvelopeSearch(PeriodRange range, const RecentSound& sound);

  struct Query {
    /// Earlier sound is not looked at.
    double begin = 0;
    /// This is all the sound there will be, so three clear cycles must do however short they are.
    bool is_all = false;
    /// The period being followed, if any, and for how long.
    double held_period = 0;
    double held_for = 0;
    /// Mains hum in the sound, whose ripple is no machine.
    std::optional<HarmonicSeries> mains{};
  };
  std::optional<Repetition> find(const Query& query);

 private:
  std::optional<Repetition> search_level(std::size_t level, const Query& query,
                                         const std::optional<Repetition>& faster);
  bool correlate_level(std::size_t level, const Query& query);
  bool worth_a_look(std::size_t level, std::size_t frames);
  RepeatingPower power_at(double period, double since) const;
  std::optional<Repetition> judge(const Autocorrelation::Peak& peak, std::size_t level,
                                  const std::optional<Repetition>& faster) const;
  bool reduce(Repetition& repetition, std::size_t level, std::size_t closer, const Query& query);

  PeriodRange range_;
  const RecentSound& sound_;
  Autocorrelation autocorrelation_;
  Neighbours neighbours_;
  /// The frame before which each level is not searched.
  std::vector<std::int64_t> idle_until_;
  bool hum_is_loud_ = false;
};

}  // namespace suavity
