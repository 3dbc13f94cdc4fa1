#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "suavity/cycle/envelope_follower.h"
#include "suavity/cycle/envelope_search.h"
#include "suavity/cycle/period_range.h"
#include "suavity/cycle/tone_follower.h"
#include "suavity/cycle/tone_search.h"

namespace suavity {

/// Stage 1 of the method: decides what the machine's cycle is, holds on to it, and lets it go.
class CycleFinder {
 public:
  CycleFinder(PeriodRange range, const Envelopes& envelopes, const Spectra& spectra);
  CycleFinder(const CycleFinder&) = delete;
  CycleFinder& operator=(const CycleFinder&) = delete;

  struct Found {
    /// Valid until the next update.
    std::span<const CycleSpan> cycles;
    /// They are the first of a new lock, and reach back into the sound that led to it.
    bool new_lock = false;
  };
  /// Looks at the sound up to `now`. `ending` says that no more will come.
  Found update(double now, bool ending);

  /// The period being followed, if any.
  std::optional<double> period() const;
  void release();
  /// Releases, and looks at no sound from before `now` again.
  void restart(double now);

 private:
  /// A period and the way to follow it: `series` if there is one, else `repetition`.
  struct Candidate {
    double period = 0;
    std::optional<Repetition> repetition;
    std::optional<HarmonicSeries> series;
  };

  std::optional<Candidate> search();
  std::optional<Candidate> from_series(const HarmonicSeries& series) const;
  bool displaces_lock(const Candidate& candidate, double now);
  bool lock_on(const Candidate& candidate, bool ending);
  double search_pause(double now) const;

  PeriodRange range_;
  const Envelopes& envelopes_;
  const Spectra& spectra_;
  EnvelopeSearch envelope_search_;
  ToneSearch tone_search_;
  std::optional<EnvelopeFollower> envelope_follower_;
  std::optional<ToneFollower> tone_follower_;
  Follower* follower_ = nullptr;
  std::vector<CycleSpan> cycles_;

  double begin_ = 0;
  double last_search_ = 0;
  double locked_at_ = 0;
  /// The period of the last tone that was followed, for taking up the same multiple again.
  double last_tone_period_ = 0;
  /// Another period that searches keep finding, and since when.
  double rival_period_ = 0;
  double rival_since_ = 0;
};

}  // namespace suavity
