#include "suavity/cycle/envelope_search.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/rate.h"

namespace suavity {
namespace {

using Peak = Autocorrelation::Peak;

/// A period must last this long, which is longer than a syllable, and for this many cycles.
constexpr double kPersistence = samples_in(0.7);
constexpr double kFewestCycles = 2.8;
/// The lags searched at each level, which overlap the next one's, and the frames they need.
constexpr double kShortestLag = 30;
constexpr double kShortestLagOfAll = 6;
constexpr std::size_t kLongestLag = 64;
constexpr std::size_t kFewestFrames = 320;
/// A level without a hint of a period can show none before another cycle has come.
constexpr std::int64_t kIdleFrames = 40;
/// A peak at less than this share of a lag may be its fraction; nearer ones are its side lobes.
constexpr double kLongestFraction = 0.88;

/// Hours of noise give no evidence as strong as this.
constexpr float kProof = 28;
/// A few slow cycles cannot give as much, and must convince in other ways.
constexpr float kHint = 6.5F;
/// A quarter of a sound that gives proof seldom gives less, and noise seldom more.
constexpr float kGlimpse = 5;

bool convinces(float evidence, const Autocorrelation::Quality& quality, bool is_brief) {
  if (quality.depth_db < 0.3F || quality.persistence < 0.55F) return false;
  if (is_brief) return quality.correlation > 0.8F && quality.depth_db > 3;
  return evidence > kProof ||
         (quality.breadth > 0.5F && (quality.wander < 0.4F || quality.correlation > 0.8F));
}

}  // namespace

EnvelopeSearch::EnvelopeSearch(PeriodRange range, const Envelopes& envelopes)
    : range_(range),
      envelopes_(envelopes),
      autocorrelation_(static_cast<std::size_t>(kPersistence / Envelopes::frame_length(0)) + 4),
      idle_until_(envelopes.levels()) {}

std::optional<Repetition> EnvelopeSearch::find(const Query& query) {
  std::optional<Repetition> best;
  double deepest_db = 0;
  for (std::size_t level = 0; level < envelopes_.levels(); ++level) {
    const std::optional<Repetition> found = search_level(level, query);
    if (!found) continue;
    // A slow swell on top of a machine's knocks is not its cycle if it is shallow, or repeats less
    // well than they do.
    if (!best || (found->depth_db > 0.4 * deepest_db && found->period > 1.1 * best->period &&
                  found->correlation > best->correlation - 0.08F)) {
      best = found;
    }
    deepest_db = std::max(deepest_db, found->depth_db);
  }
  return best;
}

std::optional<Repetition> EnvelopeSearch::search_level(std::size_t level, const Query& query) {
  const double frame = Envelopes::frame_length(level);
  const double shortest_lag = level == 0 ? kShortestLagOfAll : kShortestLag;
  if (shortest_lag * frame > range_.longest || (kLongestLag + 3) * frame < range_.shortest) {
    return std::nullopt;
  }
  const History<Lanes>& history = envelopes_.level(level);
  if (history.end() < idle_until_[level] && !query.is_all) return std::nullopt;
  const double available = static_cast<double>(history.end()) - std::ceil(query.begin / frame);
  if ((available < std::floor(kPersistence / frame) && !query.is_all) ||
      available < kFewestCycles * shortest_lag)
    return std::nullopt;
  const auto frames = static_cast<std::int64_t>(
      std::min(available, std::max<double>(kPersistence / frame, kFewestFrames)));
  if (!query.is_all && frames > 2 * std::int64_t{kFewestFrames} &&
      !worth_a_look(history, frames / 4))
    return std::nullopt;
  if (!autocorrelation_.compute(
          history, {history.end() - frames, static_cast<std::size_t>(frames), kLongestLag})) {
    return std::nullopt;
  }

  const auto count = static_cast<double>(autocorrelation_.frames());
  const bool is_brief = count * frame < 0.8 * kPersistence;
  if (is_brief && !query.is_all) return std::nullopt;
  const auto peaks = autocorrelation_.peaks(std::min(kLongestLag + 3.0, count / kFewestCycles));
  const Peak* best = nullptr;
  for (const Peak& peak : peaks) {
    if (peak.lag >= shortest_lag && range_.contains(peak.lag * frame) &&
        (best == nullptr || peak.evidence > best->evidence)) {
      best = &peak;
    }
  }
  const float evidence =
      best == nullptr ? 0 : static_cast<float>(best->evidence * (count - best->lag));
  if (evidence < kHint) {
    if (frames >= std::int64_t{kFewestFrames}) idle_until_[level] = history.end() + kIdleFrames;
    return std::nullopt;
  }
  const Autocorrelation::Quality quality = autocorrelation_.quality(*best);
  if (!convinces(evidence, quality, is_brief)) return std::nullopt;
  // A flat voice buzzes as steadily as a machine, but swells and fades with each syllable.
  if (level < 2 && quality.swell_db > 3) return std::nullopt;

  Repetition repetition{best->lag * frame, (static_cast<double>(history.end()) - count) * frame,
                        quality.correlation, quality.depth_db};
  if (std::ranges::any_of(peaks, [&](const Peak& peak) {
        return peak.lag < kLongestFraction * best->lag && peak.evidence > 0.15F * best->evidence;
      })) {
    const bool narrowly = reduce(repetition, level, std::min<std::size_t>(level, 1), query);
    if (narrowly && level >= 2) reduce(repetition, level, 2, query);
  }
  // A fraction that belongs to a finer level has had its own, better chance there.
  if (repetition.period < shortest_lag * frame) return std::nullopt;
  return repetition;
}

/// The finest levels have the most frames, and cost the most. What convinces in all of them shows
/// in the last few.
bool EnvelopeSearch::worth_a_look(const History<Lanes>& history, std::int64_t frames) {
  if (!autocorrelation_.compute(
          history, {history.end() - frames, static_cast<std::size_t>(frames), kLongestLag})) {
    return true;
  }
  const auto count = static_cast<double>(autocorrelation_.frames());
  return std::ranges::any_of(autocorrelation_.peaks(kLongestLag + 3), [&](const Peak& peak) {
    return peak.evidence * (count - peak.lag) > kGlimpse;
  });
}

/// Shortens the period to its smallest fraction that repeats about as well, as seen `closer`
/// levels below that of the search, where sharp knocks fall less between the frames. Returns true
/// if it was left as it is by a narrow margin.
bool EnvelopeSearch::reduce(Repetition& repetition, std::size_t level, std::size_t closer,
                            const Query& query) {
  const double frame = Envelopes::frame_length(level - closer);
  const History<Lanes>& history = envelopes_.level(level - closer);
  const auto available =
      history.end() - static_cast<std::int64_t>(std::ceil(repetition.since / frame));
  const auto frames = std::min<std::int64_t>(available, 1000);
  const std::size_t longest_lag = kLongestLag << closer;
  if (!autocorrelation_.compute(history, {history.end() - frames, static_cast<std::size_t>(frames),
                                          longest_lag + longest_lag / 16, true})) {
    return false;
  }

  const double lag = repetition.period / frame;
  const auto peaks = autocorrelation_.peaks(std::min(1.04 * lag + 1, 1.06 * longest_lag + 3));
  float whole = 0;
  for (const Peak& peak : peaks) {
    if (peak.lag > 0.96 * lag - 1) whole = std::max(whole, peak.evidence);
  }
  if (whole == 0) return false;
  // In a noisy sound, or over few cycles, chance alone sets two lags further apart.
  const double overlap = static_cast<double>(autocorrelation_.frames()) - lag;
  const double chance = 2.5 * std::sqrt(whole / overlap);
  const double least_share = std::clamp(repetition.correlation - 0.12, 0.5, 0.8) *
                             std::min(0.19 + 0.16 * static_cast<double>(available) / lag, 1.0);
  const double enough = std::clamp(whole - chance, least_share * whole, 0.82 * whole);
  // A close call goes to the period that is held, so that the lock does not flip.
  const auto is_held = [&](double period) {
    return query.held_for > 6 * repetition.period &&
           std::abs(period - query.held_period) < 0.1 * period;
  };
  const double against_whole = is_held(repetition.period) ? 1.12 : 1;
  bool narrowly = false;
  for (const Peak& peak : peaks) {
    if (peak.lag > kLongestFraction * lag) break;
    repetition.has_parts = repetition.has_parts || peak.evidence > 0.4 * enough;
    narrowly = narrowly || (peak.evidence > 0.7 * enough && range_.contains(peak.lag * frame));
    if (peak.evidence < enough * (is_held(peak.lag * frame) ? 0.8 : against_whole)) continue;
    if (range_.contains(peak.lag * frame)) {
      repetition.period = peak.lag * frame;
      return false;
    }
    repetition.is_multiple = true;
  }
  return narrowly;
}

}  // namespace suavity
