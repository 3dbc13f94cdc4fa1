#include "suavity/cycle/cycle_finder.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/rate.h"

namespace suavity {
namespace {

constexpr double kShortestPause = 2 * Spectra::kHop;
constexpr double kLongestPause = 24 * kShortestPause;
/// An envelope must swing this much to count for more than the lines that it sounds with.
constexpr double kDepthBesideLinesDb = 2;
/// With this much doubt a lock no longer stands in the way of a search.
constexpr double kTrouble = 0.4;

/// How much the parts of a cycle differ: enough not to be cycles themselves, to displace a lock on
/// one of them, and to overrule a search that finds one.
constexpr EnvelopeFollower::Margin kBarely{0.02, 1.5};
constexpr EnvelopeFollower::Margin kClearly{0.03, 3};
constexpr EnvelopeFollower::Margin kPlainly{0.07, 3};

bool about_equal(double a, double b, double tolerance) { return std::abs(a / b - 1) < tolerance; }

}  // namespace

CycleFinder::CycleFinder(PeriodRange range, RecentSound& sound)
    : range_(range),
      sound_(sound),
      envelope_search_(range, sound.envelopes()),
      spectrum_(sound.spectra().bins()) {
  if (ShaftMeter::suits(range)) shaft_.emplace(range, sound);
  cycles_.reserve(512);
}

CycleFinder::Found CycleFinder::update(bool ending) {
  cycles_.clear();
  if (shaft_) shaft_->update();
  if (follower_ != nullptr) {
    follower_->advance(ending, cycles_);
    const double period = follower_->period();
    if (follower_->doubt() == 0) sure_until_ = sound_.now() - 1.5 * period;
    if (follower_->doubt() > kTrouble) close_the_past();
    // The range is for finding a machine. One that is being followed may stray well beyond it.
    if (follower_->doubt() >= 1 || period < 0.5 * range_.shortest ||
        period > 1.4 * range_.longest) {
      release();
    }
  }
  // Searches fall on fixed places in the stream, so that no chance delay changes what they find.
  const bool due =
      std::fmod(sound_.now(), kShortestPause) == 0 && sound_.now() - last_search_ >= search_pause();
  if (!ending && !due) return {cycles_, false};

  last_search_ = sound_.now();
  const std::optional<Candidate> candidate = search(ending);
  if (!candidate) rival_period_ = 0;
  if (!candidate || !displaces_lock(*candidate) || !lock_on(*candidate, ending)) {
    return {cycles_, false};
  }
  locked_at_ = sure_until_ = sound_.now();
  rival_period_ = 0;
  return {cycles_, true};
}

std::optional<double> CycleFinder::period() const {
  if (follower_ == nullptr) return std::nullopt;
  return follower_->period();
}

/// Sound from both sides of a change of speed would suggest a multiple of both periods. A brief
/// lock, though, or one that is troubled again and again, may be on a part of one slow cycle.
void CycleFinder::close_the_past() {
  const bool brief = sure_until_ - locked_at_ <= range_.longest / 2;
  const bool again = troubled_at_ > locked_at_ && sure_until_ - troubled_at_ <= range_.longest;
  if (!brief && !again) begin_ = std::max(begin_, sure_until_);
  troubled_at_ = sound_.now();
}

void CycleFinder::release() {
  if (follower_ != nullptr) close_the_past();
  if (std::holds_alternative<ToneFollower>(lock_)) last_tone_period_ = follower_->period();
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
  return std::clamp((sound_.now() - locked_at_) / 6, kShortestPause, kLongestPause);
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
  std::optional<Repetition> repetition =
      envelope_search_.find({begin_, ending, period().value_or(0), sound_.now() - locked_at_});
  if (repetition) split_false_multiple(*repetition);
  std::optional<Candidate> knocks;
  if (repetition) knocks = Candidate{repetition->period, *repetition};
  const bool deep = repetition && repetition->depth_db > kDepthBesideLinesDb;

  // A bearing's fault knocks faster than the shaft and out of step with it.
  if (shaft_ && shaft_->period()) {
    const bool plain =
        deep && repetition->correlation > 0.6 &&
        (!repetition->has_parts || about_equal(knocks->period, *shaft_->period(), 0.01));
    return plain ? knocks : Candidate{*shaft_->period(), Shaft{}};
  }
  const std::optional<HarmonicSeries> series = find_tone(sound_.spectra(), range_, spectrum_);
  const std::optional<Candidate> tone = series ? from_series(*series) : std::nullopt;
  if (!tone || !knocks) return tone ? tone : knocks;
  const bool is_ripple = repetition->is_multiple || knocks->period < 0.9 * series->period();
  return deep && !is_ripple ? knocks : tone;
}

std::optional<CycleFinder::Candidate> CycleFinder::from_series(const HarmonicSeries& series) const {
  const double wave = series.period();
  const double as_before = wave * std::round(last_tone_period_ / wave);
  if (last_tone_period_ > 0 && about_equal(as_before, last_tone_period_, 0.03)) {
    return Candidate{as_before, series};
  }
  const double nameplate = 2 / (1 / range_.shortest + 1 / range_.longest);
  const double period =
      wave * (range_.narrow() ? std::round(nameplate / wave) : range_.multiple(wave));
  if (!range_.contains(period)) return std::nullopt;
  return Candidate{period, series};
}

bool CycleFinder::displaces_lock(const Candidate& candidate) {
  if (follower_ == nullptr) return true;
  const double now = sound_.now();
  const double period = follower_->period();
  const bool knocks = std::holds_alternative<Repetition>(candidate.sign);
  const bool shaft = std::holds_alternative<Shaft>(candidate.sign);
  const auto* envelope = std::get_if<EnvelopeFollower>(&lock_);
  // A search looks back over several cycles, so it lags a machine that is changing speed.
  const double lag = envelope != nullptr ? 0.12 + 0.15 * seconds_in(period) : 0.03;
  const bool same_tone = !knocks && !shaft && std::holds_alternative<ToneFollower>(lock_);
  // Many cycles together tell a revolution from its firing interval better than a search can.
  const bool is_fraction = envelope != nullptr && !shaft && candidate.period < period &&
                           follower_->doubt() <= kTrouble &&
                           envelope->differs_after(candidate.period, kPlainly);
  if (same_tone || is_fraction || about_equal(candidate.period, period, shaft ? 0.012 : lag)) {
    rival_period_ = 0;
    return false;
  }
  if (rival_period_ == 0 || !about_equal(candidate.period, rival_period_, 0.12)) rival_since_ = now;
  rival_period_ = candidate.period;

  // A longer cycle could not have shown itself before a few of it had passed.
  const bool longer = knocks && candidate.period > period;
  if (longer && now - locked_at_ < 6 * candidate.period) return true;
  const bool same_kind = knocks && envelope != nullptr;
  const double standing =
      shaft || follower_->doubt() > kTrouble ? kShortestPause : samples_in(same_kind ? 1.5 : 6);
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
    EnvelopeFollower trial(sound_.envelopes());
    if (!trial.start(*repetition, ending, cycles_)) return false;
    const auto* held = std::get_if<EnvelopeFollower>(&lock_);
    const bool multiple = held != nullptr && held->doubt() <= kTrouble &&
                          trial.period() > 1.5 * held->period() &&
                          trial.period() < 8.5 * held->period();
    if (!multiple || trial.differs_after(held->period(), kClearly)) return adopt(trial);
    cycles_.resize(old_cycles);
    return false;
  }
  if (sound_.spectra().count() < SteadyFollower::kFrames) return false;
  if (const auto* series = std::get_if<HarmonicSeries>(&candidate.sign)) {
    ToneFollower trial(sound_.spectra(), *series, std::round(candidate.period / series->period()));
    return trial.start(cycles_) && adopt(trial);
  }
  ShaftFollower trial(sound_.spectra(), *shaft_);
  return trial.start(cycles_) && adopt(trial);
}

}  // namespace suavity
