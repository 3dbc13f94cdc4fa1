#pragma once

// Stage 1 of the method: decides what the machine's cycle is, holds on to it, and lets it go.
//
// Three searches each propose a period: for knocks (envelope_search.h), for a tone (tone_search.h)
// and, given a nameplate speed, for a shaft (shaft.h). The loudest machine among them is the
// candidate. A follower of the same kind then keeps step with it and cuts the cycles: that is the
// lock. The searches go on, ever more seldom, and another candidate displaces the lock only after
// it has stood for a while. Periods and places are in samples (signal/rate.h).

#include <optional>
#include <span>
#include <variant>
#include <vector>

#include "suavity/cycle/envelope_follower.h"
#include "suavity/cycle/envelope_search.h"
#include "suavity/cycle/gearing.h"
#include "suavity/cycle/impression.h"
#include "suavity/cycle/period_range.h"
#include "suavity/cycle/shaft.h"
#include "suavity/cycle/tone_follower.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

class CycleFinder {
 public:
  /// `pulses_per_turn` is 0 if unknown.
  CycleFinder(PeriodRange range, double pulses_per_turn, RecentSound& sound);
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
  /// Of the latest lock.
  const Gearing& gearing() const { return gearing_; }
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

  void follow(bool ending);
  bool seek_lock(bool ending);
  void split_false_multiple(Repetition& repetition) const;
  std::optional<Candidate> search(bool ending);
  std::optional<Candidate> from_series(const HarmonicSeries& series) const;
  std::optional<double> waves_as_before(double wave) const;
  bool follows_ripple(const EnvelopeFollower& follower) const;
  bool holds_mains_hum() const;
  bool is_held_knocks(const Repetition& repetition, const EnvelopeFollower& held) const;
  bool is_held_tone(const Candidate& candidate, const ToneFollower& held) const;
  bool is_held_machine(const Candidate& candidate) const;
  bool displaces_lock(const Candidate& candidate);
  bool lock_on(const Candidate& candidate, bool ending);
  double turns_of_tone(const HarmonicSeries& series, double waves) const;
  Gearing gearing_of(const Candidate& candidate) const;
  void forget_earlier_speed();
  double search_pause() const;
  bool would_find_the_same(const Impression& latest) const;

  PeriodRange range_;
  double pulses_per_turn_;
  const RecentSound& sound_;
  EnvelopeSearch envelope_search_;
  std::optional<ShaftMeter> shaft_;
  std::vector<float> spectrum_;
  /// Held in place, since a machine may be found and lost many times.
  std::variant<std::monostate, EnvelopeFollower, ToneFollower, ShaftFollower> lock_;
  Follower* follower_ = nullptr;
  Gearing gearing_;
  /// As the latest search found it.
  std::optional<HarmonicSeries> mains_;
  std::vector<CycleSpan> cycles_;

  /// Searches look at no sound before this.
  double begin_ = 0;
  /// The end of the sound that the lock had no doubt about.
  double sure_until_ = 0;
  double troubled_at_ = 0;
  double last_search_ = 0;
  double locked_at_ = 0;
  /// Of the sound since a search was last due.
  Impression impression_;
  /// When the last search bore the lock out, and of what sound; nothing if it did not.
  struct Confirmation {
    double at;
    Impression impression;
  };
  std::optional<Confirmation> confirmed_;
  /// The last tone that was followed, for taking up the same multiple again.
  struct LostTone {
    double period;
    double waves;
    double lost_at;
  };
  std::optional<LostTone> lost_tone_;
  /// Another period that searches keep finding, and since when.
  double rival_period_ = 0;
  double rival_since_ = 0;
};

}  // namespace suavity
