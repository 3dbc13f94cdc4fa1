#include "suavity/cycle/cycle_finder.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "suavity/cycle/mains.h"
#include "suavity/cycle/precedence.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

/// The time between two searches: 0.2 s without a lock, and up to 7 s with an old one.
constexpr double kShortestPause = 2 * Spectra::kHop;
constexpr double kLongestPause = 32 * kShortestPause;
/// While the sound stays as it was when a search bore an old lock out, up to 27 s.
constexpr double kLongestTrust = 4 * kLongestPause;
/// With this much doubt a lock no longer stands in the way of a search.
constexpr double kTrouble = 0.4;

/// How much the parts of a cycle differ: enough not to be cycles themselves, to displace a lock on
/// one of them, and to overrule a search that finds one.
constexpr EnvelopeFollower::Margin kBarely{0.02, 1.5};
constexpr EnvelopeFollower::Margin kClearly{0.03, 3};
constexpr EnvelopeFollower::Margin kPlainly{0.07, 3};

/// The range is for finding a machine. One that is being followed may stray well beyond it, and a
/// tone, whose cycle is only a count of waves, further still.
bool has_strayed(double period, PeriodRange range, bool is_tone) {
  const double shortest = range.shortest / 2;
  const double shortest_tone = std::min(shortest, std::max(shortest / 4, samples_in(0.001)));
  return period < (is_tone && !range.narrow() ? shortest_tone : shortest) ||
         period > 1.4 * range.longest;
}

}  // namespace

CycleFinder::CycleFinder(PeriodRange range, double pulses_per_turn, RecentSound& sound)
    : range_(range),
      pulses_per_turn_(pulses_per_turn),
      sound_(sound),
      envelope_search_(range, sound),
      spectrum_(sound.spectra().bins()) {
  if (ShaftMeter::suits(range)) shaft_.emplace(range, sound);
  cycles_.reserve(512);
}

CycleFinder::Found CycleFinder::update(bool ending) {
  follow(ending);
  const bool new_lock = seek_lock(ending);
  for (CycleSpan& span : cycles_) span.gearing = gearing_;
  return {cycles_, new_lock};
}

void CycleFinder::follow(bool ending) {
  cycles_.clear();
  if (shaft_) shaft_->update();
  if (follower_ != nullptr) {
    follower_->advance(ending, cycles_);
    impression_.add(cycles_);
    const double period = follower_->period();
    const double doubt = follower_->doubt();
    if (doubt == 0) sure_until_ = sound_.now() - 1.5 * period;
    if (doubt > kTrouble) forget_earlier_speed();
    const bool is_tone = std::holds_alternative<ToneFollower>(lock_);
    if (doubt >= 1 || has_strayed(period, range_, is_tone)) release();
  }
}

/// Searches if it is time to, and returns whether that gave a new lock.
bool CycleFinder::seek_lock(bool ending) {
  // Searches fall on fixed places in the stream, so that no chance delay changes what they find.
  const bool due = sound_.samples().end() % static_cast<std::int64_t>(kShortestPause) == 0 &&
                   sound_.now() - last_search_ >= search_pause();
  if (!ending && !due) return false;
  // No one period fits the last few cycles of a machine that is changing speed so fast.
  const auto* held = std::get_if<EnvelopeFollower>(&lock_);
  if (held != nullptr && held->doubt() <= kTrouble && held->is_changing_speed()) return false;

  Impression latest = std::exchange(impression_, {});
  latest.close(sound_.envelopes(), std::exchange(last_search_, sound_.now()));
  if (!ending && would_find_the_same(latest)) return false;

  const std::optional<Candidate> candidate = search(ending);
  confirmed_.reset();
  if (candidate && follower_ != nullptr &&
      about_equal(candidate->period, follower_->period(), kSameSpeed)) {
    confirmed_ = {sound_.now(), latest};
  }
  if (!candidate) rival_period_ = 0;
  if (!candidate || !displaces_lock(*candidate) || !lock_on(*candidate, ending)) {
    return false;
  }
  gearing_ = gearing_of(*candidate);
  locked_at_ = sure_until_ = sound_.now();
  rival_period_ = 0;
  return true;
}

std::optional<double> CycleFinder::period() const {
  if (follower_ == nullptr) return std::nullopt;
  return follower_->period();
}

/// Sound from both sides of a change of speed would suggest a multiple of both periods. A brief
/// lock, though, or one that is troubled again and again, may be on a part of one slow cycle.
void CycleFinder::forget_earlier_speed() {
  const bool brief = sure_until_ - locked_at_ <= range_.longest / 2;
  const bool again = troubled_at_ > locked_at_ && sure_until_ - troubled_at_ <= range_.longest;
  if (!brief && !again) begin_ = std::max(begin_, sure_until_);
  troubled_at_ = sound_.now();
}

void CycleFinder::release() {
  if (follower_ != nullptr) forget_earlier_speed();
  if (const auto* tone = std::get_if<ToneFollower>(&lock_)) {
    lost_tone_ = {tone->period(), tone->waves_a_cycle(), sure_until_};
  }
  lock_ = std::monostate{};
  follower_ = nullptr;
}

void CycleFinder::restart() {
  release();
  if (shaft_) shaft_->restart();
  begin_ = sound_.now();
}

/// A young lock may be on a firing interval or a ringing note of a cycle that is yet to show.
double CycleFinder::search_pause() const {
  if (follower_ == nullptr || follower_->doubt() > kTrouble) return kShortestPause;
  if (rival_period_ > 0) return 2 * kShortestPause;
  // Any cycle in range has shown itself after a few of the longest.
  const double age = sound_.now() - locked_at_;
  return std::clamp(age / (age < 4 * range_.longest ? 6 : 3), kShortestPause, kLongestPause);
}

bool CycleFinder::would_find_the_same(const Impression& latest) const {
  return confirmed_ && search_pause() == kLongestPause &&
         sound_.now() - confirmed_->at < kLongestTrust && latest.resembles(confirmed_->impression);
}

/// A few misfires at equal distances can pass for a longer cycle, until more of it has been heard.
void CycleFinder::split_false_multiple(Repetition& repetition) const {
  const auto* held = std::get_if<EnvelopeFollower>(&lock_);
  if (held == nullptr || sound_.now() - locked_at_ < 8 * held->period() ||
      repetition.period < 0.9 * held->period())
    return;
  for (const int parts : {2, 3, 5}) {
    const double period = held->period() / parts;
    if (range_.contains(period) && !held->differs_after(period, kBarely)) {
      repetition.period = period;
      return;
    }
  }
}

std::optional<CycleFinder::Candidate> CycleFinder::search(bool ending) {
  const FoundTones tones = find_tones(sound_, range_, spectrum_);
  mains_ = tones.mains;
  // Some multiple of the mains' wave is near any nameplate speed, and it goes on after a stop.
  const auto* held = std::get_if<EnvelopeFollower>(&lock_);
  if (mains_ && (held != nullptr ? follows_ripple(*held) : range_.narrow() && holds_mains_hum()))
    release();

  std::optional<Repetition> repetition = envelope_search_.find(
      {begin_, ending, period().value_or(0), sound_.now() - locked_at_, mains_});
  if (repetition) split_false_multiple(*repetition);
  std::optional<Candidate> knocks;
  if (repetition) knocks = Candidate{repetition->period, *repetition};

  if (shaft_ && shaft_->period()) {
    if (repetition && overrules_shaft(*repetition, *shaft_->period())) return knocks;
    return Candidate{*shaft_->period(), Shaft{}};
  }
  const std::optional<HarmonicSeries> series = range_.narrow() ? tones.machine : tones.best();
  const std::optional<Candidate> tone = series ? from_series(*series) : std::nullopt;
  if (!tone || !knocks) return tone ? tone : knocks;
  return tone_comes_first(sound_, tones, *repetition) ? tone : knocks;
}

std::optional<CycleFinder::Candidate> CycleFinder::from_series(const HarmonicSeries& series) const {
  const double wave = series.period();
  if (const std::optional<double> waves = waves_as_before(wave))
    return Candidate{*waves * wave, series};
  if (!range_.narrow()) {
    const double period = wave * range_.waves_a_cycle(wave);
    if (period > range_.longest * PeriodRange::kTolerance) return std::nullopt;
    return Candidate{period, series};
  }
  // The tone is that of the user's pulses, or a harmonic of them, or else any order of the turn.
  const double turns = std::max(range_.nameplate_turns, 1.0);
  const double nearest = range_.nameplate() / wave;
  const double pulses = std::max(turns * pulses_per_turn_, 1.0);
  for (const double waves : {turns * waves_a_turn(series, pulses_per_turn_),
                             pulses * std::round(nearest / pulses), std::round(nearest)}) {
    if (range_.contains(waves * wave)) return Candidate{waves * wave, series};
  }
  return std::nullopt;
}

/// The waves that give the cycle of the tone that was lost, if this can be the same machine: at the
/// same speed however much later, or soon after at one that it could have reached.
std::optional<double> CycleFinder::waves_as_before(double wave) const {
  constexpr double kChangeASecond = 0.1;
  constexpr double kSoonSeconds = 4;
  if (!lost_tone_) return std::nullopt;
  const double seconds = seconds_in(sound_.now() - lost_tone_->lost_at);
  const bool soon = seconds < kSoonSeconds && !range_.narrow();
  const double tolerance = kSameSpeed + (soon ? kChangeASecond * seconds : 0);
  // It may also come back by another of its harmonics.
  for (const double waves : {lost_tone_->waves, 2 * lost_tone_->waves, lost_tone_->waves / 2}) {
    if (waves == std::round(waves) && about_equal(waves * wave, lost_tone_->period, tolerance)) {
      return waves;
    }
  }
  return std::nullopt;
}

/// The turns in a cycle of so many waves. It is 0 if nothing tells, or if the user's pulses
/// contradict the nameplate and that alone leaves a choice.
double CycleFinder::turns_of_tone(const HarmonicSeries& series, double waves) const {
  const double named = range_.nameplate_turns;
  if (pulses_per_turn_ == 0) return named;
  const auto fits = [&](double count) { return range_.contains(count * series.period()); };
  const double in_a_turn = waves_a_turn(series, pulses_per_turn_);
  if (named == 0 || waves == std::round(named * in_a_turn)) return waves / in_a_turn;
  const bool is_harmonic = std::fmod(waves, named * pulses_per_turn_) == 0;
  return is_harmonic || (!fits(waves - 1) && !fits(waves + 1)) ? named : 0;
}

Gearing CycleFinder::gearing_of(const Candidate& candidate) const {
  if (const auto* series = std::get_if<HarmonicSeries>(&candidate.sign)) {
    const double waves = std::get<ToneFollower>(lock_).waves_a_cycle();
    return {Basis::kTone, waves, turns_of_tone(*series, waves)};
  }
  Gearing gearing{Basis::kShaft};
  if (const auto* repetition = std::get_if<Repetition>(&candidate.sign)) {
    if (repetition->repeats == 1) {
      gearing = {
          Basis::kKnocks, 0,
          turns_of_knocks(std::get<EnvelopeFollower>(lock_).even_knocks(), pulses_per_turn_)};
    } else {
      // Knocks that are too fast for the range are a buzz, and tell the turn no more than a tone.
      gearing = {Basis::kKnocks, static_cast<double>(repetition->repeats)};
      if (pulses_per_turn_ > 0) gearing.turns = gearing.waves / pulses_per_turn_;
    }
  }
  if (range_.nameplate_turns > 0) gearing.turns = range_.nameplate_turns;
  return gearing;
}

bool CycleFinder::follows_ripple(const EnvelopeFollower& follower) const {
  if (!mains_) return false;
  Repetition followed{follower.period()};
  followed.power = repeating_power(sound_, followed.period, begin_);
  return is_ripple_of_mains(mains_, followed);
}

bool CycleFinder::holds_mains_hum() const {
  const auto* tone = std::get_if<ToneFollower>(&lock_);
  return tone != nullptr &&
         is_mains_fundamental(tone->waves_a_cycle() / seconds_in(tone->period()));
}

/// Whether the candidate is no rival: it is the machine that is being followed, perhaps by another
/// of its periods, or a quieter one.
bool CycleFinder::is_held_machine(const Candidate& candidate) const {
  constexpr double kShaftError = 0.012;
  if (std::holds_alternative<Shaft>(candidate.sign)) {
    return about_equal(candidate.period, follower_->period(), kShaftError);
  }
  if (const auto* held = std::get_if<EnvelopeFollower>(&lock_)) {
    const auto* repetition = std::get_if<Repetition>(&candidate.sign);
    return repetition != nullptr && is_held_knocks(*repetition, *held);
  }
  if (const auto* held = std::get_if<ToneFollower>(&lock_)) return is_held_tone(candidate, *held);
  return about_equal(candidate.period, follower_->period(), kSameSpeed);
}

bool CycleFinder::is_held_knocks(const Repetition& repetition, const EnvelopeFollower& held) const {
  const double period = held.period();
  if (about_equal(repetition.period, period, kSameSpeed)) return true;
  if (repetition.power.outweighs(repeating_power(sound_, period, repetition.since))) return false;
  if (repetition.has_neighbour) return false;
  // A search looks back over several cycles, so it lags a machine that is changing speed.
  if (about_equal(repetition.period, period, 0.12 + 0.15 * seconds_in(period))) return true;
  // Many cycles together tell a revolution from its firing interval better than a search can.
  return repetition.period < period && held.doubt() <= kTrouble &&
         held.differs_after(repetition.period, kPlainly);
}

bool CycleFinder::is_held_tone(const Candidate& candidate, const ToneFollower& held) const {
  if (const auto* repetition = std::get_if<Repetition>(&candidate.sign)) {
    return about_equal(candidate.period, held.period(), kSameSpeed) ||
           (held.doubt() <= kTrouble && !holds_mains_hum() &&
            tone_outweighs(sound_, held.share(), repetition->power));
  }
  const auto& series = std::get<HarmonicSeries>(candidate.sign);
  const double wave = held.period() / held.waves_a_cycle();
  if (about_equal(series.period(), wave, kSameSpeed)) return true;
  // Another tone must be this many times as loud, and no harmonic of this one.
  constexpr float kLouder = 2;
  constexpr double kInStep = 0.005;
  return !holds_mains_hum() &&
         (series.share < kLouder * held.share() ||
          is_multiple(std::max(wave, series.period()), std::min(wave, series.period()), kInStep));
}

/// Hysteresis: a rival must be found again and again before it takes the lock.
bool CycleFinder::displaces_lock(const Candidate& candidate) {
  constexpr double kSameRival = 0.12;
  constexpr double kStandingOfSameKind = samples_in(1.5);
  constexpr double kStandingOfOtherKind = samples_in(6);
  constexpr double kYouth = samples_in(2);
  if (follower_ == nullptr) return true;
  if (is_held_machine(candidate)) {
    rival_period_ = 0;
    return false;
  }
  const double now = sound_.now();
  if (rival_period_ == 0 || !about_equal(candidate.period, rival_period_, kSameRival))
    rival_since_ = now;
  rival_period_ = candidate.period;

  // A longer cycle could not have shown itself before a few of it had passed.
  const bool knocks = std::holds_alternative<Repetition>(candidate.sign);
  const double age = now - locked_at_;
  if (knocks && candidate.period > follower_->period() && age < 6 * candidate.period) return true;
  const bool same_kind = knocks == std::holds_alternative<EnvelopeFollower>(lock_);
  const bool weak = std::holds_alternative<Shaft>(candidate.sign) ||
                    follower_->doubt() > kTrouble || age < kYouth;
  const double standing = weak        ? kShortestPause
                          : same_kind ? kStandingOfSameKind
                                      : kStandingOfOtherKind;
  return now - rival_since_ >= std::max(standing, 2 * candidate.period);
}

/// Leaves the present lock as it is unless the new one holds.
bool CycleFinder::lock_on(const Candidate& candidate, bool ending) {
  const auto old_cycles = std::ssize(cycles_);
  const auto adopt = [&]<typename Kind>(const Kind& follower) {
    follower_ = &lock_.emplace<Kind>(follower);
    cycles_.erase(cycles_.begin(), cycles_.begin() + old_cycles);
    return true;
  };
  if (const auto* repetition = std::get_if<Repetition>(&candidate.sign)) {
    EnvelopeFollower trial(sound_);
    if (!trial.start(*repetition, ending, cycles_)) return false;
    const auto* held = std::get_if<EnvelopeFollower>(&lock_);
    const bool multiple = held != nullptr && held->doubt() <= kTrouble &&
                          trial.period() > 1.5 * held->period() &&
                          trial.period() < 8.5 * held->period();
    // A neighbour blurs the mean cycle, but many knocks to a cycle still show in its power.
    const bool holds =
        !multiple || trial.differs_after(held->period(), kClearly) ||
        (trial.period() > 2.5 * held->period() &&
         repetition->power.exceeds(repeating_power(sound_, held->period(), repetition->since)));
    if (holds && !follows_ripple(trial)) return adopt(trial);
    cycles_.resize(old_cycles);
    return false;
  }
  if (sound_.spectra().count() < SteadyFollower::kFrames) return false;
  if (const auto* series = std::get_if<HarmonicSeries>(&candidate.sign)) {
    ToneFollower trial(sound_, *series, std::round(candidate.period / series->period()));
    return trial.start(cycles_) && adopt(trial);
  }
  ShaftFollower trial(sound_, *shaft_);
  return trial.start(cycles_) && adopt(trial);
}

}  // namespace suavity
