#pragma once

#include <optional>
#include <span>
#include <variant>
#include <vector>

#include "suavity/cycle/envelope_follower.h"
#include "suavity/cycle/envelope_search.h"
#include "suavity/cycle/period_range.h"
#include "suavity/cycle/shaft.h"
#include "suavity/cycle/tone_follower.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

/// Stage 1 of the method: decides what the machine's cycle is, holds on to it, and lets it go.
class CycleFinder {
 public:
  CycleFinder(PeriodRange range, RecentSound& sound);
  CycleFinder(const CycleFinder&) = delete;
  CycleFinder& operator=(const CycleFinder&) = delete;

  struct Found {
    /// Valid until the next update.
    std::span<const CycleSpan> cycles;
    /// They are the first of a new lock, and reach back into the sound that led to it.
    bool new_lock = false;
  };
  /// Looks at the latest sound. `ending` says that no more will come.
  Found update(bool ending);

  /// The period being followed, if any.
  std::optional<double> period() const;
  /// Lets go of the machine.
  void release();
  /// Lets go, and looks at none of the sound so far again.
  void restart();

 private:
  struct Shaft {};
  /// A period, and what shows it.
  struct Candidate {
    double period = 0;
    std::variant<Repetition, HarmonicSeries, Shaft> sign;
  };

  void split_false_multiple(Repetition& repetition) const;
  std::optional<Candidate> search(bool ending);
  std::optional<Candidate> from_series(const HarmonicSeries& series) const;
  bool displaces_lock(const Candidate& candidate);
  bool lock_on(const Candidate& candidate, bool ending);
  void close_the_past();
  double search_pause() const;

  PeriodRange range_;
  const RecentSound& sound_;
  EnvelopeSearch envelope_search_;
  std::optional<ShaftMeter> shaft_;
  std::vector<float> spectrum_;
  /// Held in place, since a machine may be found and lost many times.
  std::variant<std::monostate, EnvelopeFollower, ToneFollower, ShaftFollower> lock_;
  Follower* follower_ = nullptr;
  std::vector<CycleSpan> cycles_;

  double begin_ = 0;
  /// The end of the sound that the lock had no doubt about.
  double sure_until_ = 0;
  double troubled_at_ = 0;
  double last_search_ = 0;
  double locked_at_ = 0;
  /// The period of the last tone that was followed, for taking up the same multiple again.
  double last_tone_period_ = 0;
  /// Another period that searches keep finding, and since when.
  double rival_period_ = 0;
  double rival_since_ = 0;
};

}  // namespace suavity
