#include "suavity/cycle/cycle_finder.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/rate.h"

namespace suavity {
namespace {

constexpr double kShortestPause = 2 * Spectra::kHop;
constexpr double kLongestPause = samples_in(4);
/// An envelope must swing this much to count for more than a steady tone that it sounds with.
constexpr double kDepthBesideToneDb = 2;

bool about_equal(double a, double b, double tolerance) { return std::abs(a / b - 1) < tolerance; }

}  // namespace

CycleFinder::CycleFinder(PeriodRange range, const Envelopes& envelopes, const Spectra& spectra)
    : range_(range),
      envelopes_(envelopes),
      spectra_(spectra),
      envelope_search_(range),
      tone_search_(range, spectra.bins()) {
  cycles_.reserve(512);
}

CycleFinder::Found CycleFinder::update(double now, bool ending) {
  cycles_.clear();
  if (follower_ != nullptr) {
    follower_->advance(ending, cycles_);
    const double period = follower_->period();
    // The range is for finding a machine. One that is being followed may stray well beyond it.
    if (follower_->doubt() >= 1 || period < 0.5 * range_.shortest ||
        period > 1.4 * range_.longest) {
      release();
    }
  }
  if (!ending && now - last_search_ < search_pause(now)) return {cycles_, false};

  last_search_ = now;
  const std::optional<Candidate> candidate = search();
  if (!candidate) rival_period_ = 0;
  if (!candidate || !displaces_lock(*candidate, now) || !lock_on(*candidate, ending)) {
    return {cycles_, false};
  }
  locked_at_ = now;
  rival_period_ = 0;
  return {cycles_, true};
}

std::optional<double> CycleFinder::period() const {
  if (follower_ == nullptr) return std::nullopt;
  return follower_->period();
}

void CycleFinder::release() {
  if (tone_follower_ && follower_ == &*tone_follower_) last_tone_period_ = follower_->period();
  follower_ = nullptr;
}

void CycleFinder::restart(double now) {
  release();
  begin_ = now;
  last_search_ = now;
}

/// A young lock may be on a firing interval or a ringing note of a cycle that is yet to show.
double CycleFinder::search_pause(double now) const {
  if (follower_ == nullptr || follower_->doubt() > 0.4) return kShortestPause;
  return std::clamp((now - locked_at_) / 6, kShortestPause, kLongestPause);
}

std::optional<CycleFinder::Candidate> CycleFinder::search() {
  const std::optional<Repetition> repetition = envelope_search_.find(envelopes_, begin_);
  std::optional<Candidate> knocks;
  if (repetition) knocks = Candidate{repetition->period, repetition, std::nullopt};

  if (range_.narrow()) {
    // A bearing's fault knocks out of step with the shaft, so the shaft's harmonics know better.
    if (const auto shaft = tone_search_.find_shaft(spectra_)) {
      const bool agreed = knocks && about_equal(knocks->period, shaft->period(), 0.01) &&
                          repetition->depth_db > kDepthBesideToneDb &&
                          repetition->correlation > 0.6;
      return agreed ? knocks : Candidate{shaft->period(), std::nullopt, shaft};
    }
  }
  const std::optional<HarmonicSeries> series = tone_search_.find_tone(spectra_);
  const std::optional<Candidate> tone = series ? from_series(*series) : std::nullopt;
  if (!tone || !knocks) return tone ? tone : knocks;
  const bool is_ripple = repetition->is_multiple || knocks->period < 0.9 * series->period();
  return is_ripple || repetition->depth_db < kDepthBesideToneDb ? tone : knocks;
}

std::optional<CycleFinder::Candidate> CycleFinder::from_series(const HarmonicSeries& series) const {
  const double wave = series.period();
  const double as_before = wave * std::round(last_tone_period_ / wave);
  if (last_tone_period_ > 0 && about_equal(as_before, last_tone_period_, 0.03)) {
    return Candidate{as_before, std::nullopt, series};
  }
  const double nameplate = 2 / (1 / range_.shortest + 1 / range_.longest);
  const double period =
      wave * (range_.narrow() ? std::round(nameplate / wave) : range_.multiple(wave));
  if (!range_.contains(period)) return std::nullopt;
  return Candidate{period, std::nullopt, series};
}

bool CycleFinder::displaces_lock(const Candidate& candidate, double now) {
  if (follower_ == nullptr) return true;
  const double period = follower_->period();
  const bool on_tone = tone_follower_ && follower_ == &*tone_follower_;
  const bool in_trouble = follower_->doubt() > 0.4;
  const bool same = on_tone ? candidate.series || about_equal(candidate.period, period, 0.03)
                            : about_equal(candidate.period, period, 0.12);
  if (same) {
    rival_period_ = 0;
    return false;
  }
  if (rival_period_ == 0 || !about_equal(candidate.period, rival_period_, 0.12)) rival_since_ = now;
  rival_period_ = candidate.period;

  // A longer cycle could not have shown itself before a few of it had passed.
  const bool longer = candidate.period > period && candidate.repetition;
  if (longer && now - locked_at_ < 6 * candidate.period) return true;
  const double standing = in_trouble ? kShortestPause : samples_in(longer ? 4 : 10);
  return now - rival_since_ >= std::max(standing, 2 * candidate.period);
}

/// Leaves the present lock as it is unless the new one holds.
bool CycleFinder::lock_on(const Candidate& candidate, bool ending) {
  const auto old_cycles = std::ssize(cycles_);
  if (candidate.series) {
    ToneFollower trial(spectra_);
    const double waves = std::round(candidate.period / candidate.series->period());
    if (!trial.start(*candidate.series, waves, cycles_)) return false;
    follower_ = &tone_follower_.emplace(trial);
  } else {
    EnvelopeFollower trial(envelopes_);
    if (!trial.start(*candidate.repetition, ending, cycles_)) return false;
    follower_ = &envelope_follower_.emplace(trial);
  }
  cycles_.erase(cycles_.begin(), cycles_.begin() + old_cycles);
  return true;
}

}  // namespace suavity
