#include "suavity/cycle/envelope_search.h"

#include <algorithm>
#include <cmath>

#include "suavity/cycle/precedence.h"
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

constexpr std::size_t kMostLevels = 16;
/// Two estimates of one lag differ by less, in frames.
constexpr double kSameLag = 0.3;

/// Hours of noise give no evidence as strong as this.
constexpr float kProof = 28;
/// A few slow cycles cannot give as much, and must convince in other ways.
constexpr float kHint = 6.5F;
/// A quarter of a sound that gives proof seldom gives less, and noise seldom more.
constexpr float kGlimpse = 5;

/// The share of its correlation that a period must keep in the poorer parts of the sound.
constexpr float kLeastPersistence = 0.55F;

/// Whether a peak is a machine's. In a sound that `is_brief`, only the plainest knocks are.
bool convinces(float evidence, const Autocorrelation::Quality& quality, bool is_brief) {
  constexpr float kLeastDepthDb = 0.3F;
  constexpr float kPlainCorrelation = 0.8F;
  constexpr float kPlainDepthDb = 3;
  constexpr float kBroad = 0.5F;
  constexpr float kWanderOfSpeech = 0.4F;
  if (quality.depth_db < kLeastDepthDb || quality.persistence < kLeastPersistence) return false;
  const bool plain = quality.correlation > kPlainCorrelation;
  if (is_brief) return plain && quality.depth_db > kPlainDepthDb;
  return evidence > kProof ||
         (quality.breadth > kBroad && (quality.wander < kWanderOfSpeech || plain));
}

/// A slow swell on top of a machine's knocks is not its cycle if it is shallow, or repeats less
/// well than they do. But knocks come before a faster beating that is no louder.
bool is_cycle_of(const Repetition& slower, const Repetition& faster, double deepest_db) {
  constexpr double kLeastShareOfDepth = 0.4;
  constexpr float kCorrelationMargin = 0.08F;
  constexpr double kFarSlower = 8;
  if (slower.power.has_attack() && !faster.power.has_attack() &&
      !faster.power.exceeds(slower.power) && slower.period > kFarSlower * faster.period) {
    return true;
  }
  return slower.period > 1.1 * faster.period && slower.depth_db > kLeastShareOfDepth * deepest_db &&
         slower.correlation > faster.correlation - kCorrelationMargin;
}

/// The evidence with which a fraction repeats about as well as a period that has `whole`, from so
/// many pairs of frames. In a noisy sound, or over few cycles, chance alone sets them further
/// apart.
double enough_for_a_fraction(double whole, double correlation, double pairs, double cycles) {
  const double chance = 2.5 * std::sqrt(whole / pairs);
  const double least_share =
      std::clamp(correlation - 0.12, 0.5, 0.8) * std::min(0.19 + 0.16 * cycles, 1.0);
  constexpr double kMostShare = 0.82;
  return std::clamp(whole - chance, least_share * whole, kMostShare * whole);
}

/// Whether a plain peak lies beside the loud machine's because a neighbour's has merged with it.
bool is_pulled_aside(const Repetition& plainest, const Repetition& loudest) {
  constexpr float kChance = 0.02F;
  return plainest.correlation > Neighbours::kPlainCorrelation &&
         loudest.power.share() > plainest.power.share() + kChance;
}

double shortest_lag_at(std::size_t level) { return level == 0 ? kShortestLagOfAll : kShortestLag; }

bool is_brief(std::size_t frames, std::size_t level) {
  return static_cast<double>(frames) * Envelopes::frame_length(level) < 0.8 * kPersistence;
}

}  // namespace

EnvelopeSearch::EnvelopeSearch(PeriodRange range, const RecentSound& sound)
    : range_(range),
      sound_(sound),
      autocorrelation_(sound,
                       static_cast<std::size_t>(kPersistence / Envelopes::frame_length(0)) + 4),
      neighbours_(range, sound, autocorrelation_),
      idle_until_(sound.envelopes().levels()) {}

std::optional<Repetition> EnvelopeSearch::find(const Query& query) {
  constexpr float kShareOfLoudHum = 0.35F;
  hum_is_loud_ = query.mains && query.mains->share > kShareOfLoudHum;
  std::optional<Repetition> best;
  BoundedVector<Repetition, kMostLevels> all;
  double deepest_db = 0;
  for (std::size_t level = 0; level < sound_.envelopes().levels(); ++level) {
    const std::optional<Repetition> found = search_level(level, query, best);
    if (!found || is_ripple_of_mains(query.mains, *found)) continue;
    all.push_back(*found);
    if (!best || found->power.outweighs(best->power) ||
        (!best->power.outweighs(found->power) && is_cycle_of(*found, *best, deepest_db))) {
      best = found;
    }
    deepest_db = std::max(deepest_db, found->depth_db);
  }
  if (!best) return std::nullopt;
  const Repetition apart = neighbours_.set_apart(*best, all, query.held_period);
  return is_ripple_of_mains(query.mains, apart) ? best : apart;
}

std::optional<Repetition> EnvelopeSearch::search_level(std::size_t level, const Query& query,
                                                       const std::optional<Repetition>& faster) {
  if (!correlate_level(level, query)) return std::nullopt;
  const double frame = Envelopes::frame_length(level);
  const std::size_t frames = autocorrelation_.frames();
  const double longest_lag =
      std::min(kLongestLag + 3.0, static_cast<double>(frames) / kFewestCycles);
  const auto peaks = autocorrelation_.peaks(longest_lag);
  const auto is_hint = [&](const Peak& peak) {
    return peak.lag >= shortest_lag_at(level) && range_.contains(peak.lag * frame) &&
           autocorrelation_.total_evidence(peak) >= kHint;
  };
  const Peak* best = nullptr;
  for (const Peak& peak : peaks) {
    if (is_hint(peak) && (best == nullptr || peak.evidence > best->evidence)) best = &peak;
  }
  if (best == nullptr) {
    if (autocorrelation_.frames_since(level, query.begin) >= kFewestFrames) {
      idle_until_[level] = sound_.envelopes().level(level).end() + kIdleFrames;
    }
    return std::nullopt;
  }
  std::optional<Repetition> repetition = judge(*best, level, faster);
  if (!repetition && !faster) return std::nullopt;

  // The plainest peak may be a quiet neighbour's, in bands that it has to itself.
  const std::optional<Peak> loudest =
      autocorrelation_.loudest_peak(std::max(shortest_lag_at(level), range_.shortest / frame),
                                    std::min(longest_lag, range_.longest / frame + 1));
  if (loudest && is_hint(*loudest) && std::abs(loudest->lag - best->lag) > kSameLag) {
    const std::optional<Repetition> other = judge(*loudest, level, faster);
    const bool is_near = about_equal(loudest->lag, best->lag, 1 - kLongestFraction);
    if (other && (!repetition || other->power.outweighs(repetition->power) ||
                  (is_near && is_pulled_aside(*repetition, *other)))) {
      repetition = other;
      repetition->has_neighbour = true;
      best = &*loudest;
    }
  }
  if (!repetition) return std::nullopt;

  constexpr float kShareOfFraction = 0.15F;
  if (std::ranges::any_of(peaks, [&](const Peak& peak) {
        return peak.lag < kLongestFraction * best->lag &&
               peak.evidence > kShareOfFraction * best->evidence;
      })) {
    const bool narrowly = reduce(*repetition, level, std::min<std::size_t>(level, 1), query);
    if (narrowly && level >= 2) reduce(*repetition, level, 2, query);
  }
  // A fraction that belongs to a finer level has had its own, better chance there.
  if (repetition->period < shortest_lag_at(level) * frame) return std::nullopt;
  return repetition;
}

/// Computes the level's autocorrelation. False if that could show no period, or is not worth it.
bool EnvelopeSearch::correlate_level(std::size_t level, const Query& query) {
  const double frame = Envelopes::frame_length(level);
  const double shortest_lag = shortest_lag_at(level);
  if (shortest_lag * frame > range_.longest || (kLongestLag + 3) * frame < range_.shortest) {
    return false;
  }
  const std::size_t available = autocorrelation_.frames_since(level, query.begin);
  if (static_cast<double>(available) < kFewestCycles * shortest_lag) return false;
  const auto lasting = static_cast<std::size_t>(kPersistence / frame);
  const std::size_t frames = std::min(available, std::max(lasting, kFewestFrames));
  if (!query.is_all) {
    if (available < lasting || sound_.envelopes().level(level).end() < idle_until_[level])
      return false;
    if (frames > 2 * kFewestFrames && !worth_a_look(level, frames / 4)) return false;
  }
  return autocorrelation_.compute({level, frames, kLongestLag}) &&
         (query.is_all || !is_brief(autocorrelation_.frames(), level));
}

/// The finest levels have the most frames, and cost the most. What convinces in all of them shows
/// in the last few.
bool EnvelopeSearch::worth_a_look(std::size_t level, std::size_t frames) {
  if (!autocorrelation_.compute({level, frames, kLongestLag}) || autocorrelation_.has_lost_frames())
    return true;
  return std::ranges::any_of(autocorrelation_.peaks(kLongestLag + 3), [&](const Peak& peak) {
    return autocorrelation_.total_evidence(peak) > kGlimpse;
  });
}

/// Nothing under loud mains hum, whose ripple would be the loudest machine at every multiple of its
/// wave. The plainest period is then taken.
RepeatingPower EnvelopeSearch::power_at(double period, double since) const {
  return hum_is_loud_ ? RepeatingPower{} : repeating_power(sound_, period, since);
}

/// What a peak of the level's autocorrelation shows, if it is a machine's. A `faster`
/// machine spoils the few cycles of a slow one, which may then convince by being the louder.
std::optional<Repetition> EnvelopeSearch::judge(const Peak& peak, std::size_t level,
                                                const std::optional<Repetition>& faster) const {
  const std::size_t frames = autocorrelation_.frames();
  const Autocorrelation::Quality quality = autocorrelation_.quality(peak);
  const bool convincing =
      convinces(autocorrelation_.total_evidence(peak), quality, is_brief(frames, level));
  if (!convincing && (!faster || quality.persistence < kLeastPersistence)) return std::nullopt;
  // A flat voice buzzes as steadily as a machine, but swells and fades with each syllable.
  constexpr float kSwellOfSpeechDb = 3;
  if (level < 2 && quality.swell_db > kSwellOfSpeechDb) return std::nullopt;

  const double frame = Envelopes::frame_length(level);
  const auto first = sound_.envelopes().level(level).end() - static_cast<std::int64_t>(frames);
  Repetition repetition{peak.lag * frame, static_cast<double>(first) * frame, quality.correlation,
                        quality.depth_db};
  repetition.power = power_at(repetition.period, repetition.since);
  constexpr float kLeastShareOfLouder = 0.35F;
  if (convincing || (faster && repetition.power.share() > kLeastShareOfLouder &&
                     repetition.power.outweighs(faster->power))) {
    return repetition;
  }
  return std::nullopt;
}

/// Shortens the period to its smallest fraction that repeats about as well, as seen `closer`
/// levels below that of the search, where sharp knocks fall less between the frames. Returns true
/// if it was left as it is by a narrow margin.
bool EnvelopeSearch::reduce(Repetition& repetition, std::size_t level, std::size_t closer,
                            const Query& query) {
  const double frame = Envelopes::frame_length(level - closer);
  const std::size_t available = autocorrelation_.frames_since(level - closer, repetition.since);
  const std::size_t longest_lag = kLongestLag << closer;
  if (!autocorrelation_.compute(
          {.level = level - closer,
           .frames = std::min(available, Autocorrelation::kFramesOfACloseLook),
           .longest_lag = longest_lag + longest_lag / 16,
           .smoothed = true})) {
    return false;
  }

  const double lag = repetition.period / frame;
  const auto peaks = autocorrelation_.peaks(std::min(1.04 * lag + 1, 1.06 * longest_lag + 3));
  float whole = 0;
  for (const Peak& peak : peaks) {
    if (peak.lag > 0.96 * lag - 1) whole = std::max(whole, peak.evidence);
  }
  if (whole == 0) return false;
  const double enough = enough_for_a_fraction(whole, repetition.correlation,
                                              static_cast<double>(autocorrelation_.frames()) - lag,
                                              static_cast<double>(available) / lag);
  // Hysteresis: a close call goes to the period that is held, so that the lock does not flip.
  constexpr double kForHeldFraction = 0.8;
  constexpr double kAgainstHeldWhole = 1.12;
  // Shares of `enough` with which a fraction repeats roughly, and only just fails.
  constexpr double kRoughly = 0.4;
  constexpr double kNearly = 0.7;
  const auto is_held = [&](double period) {
    return query.held_for > 6 * repetition.period && about_equal(query.held_period, period, 0.1);
  };
  const double against_whole = is_held(repetition.period) ? kAgainstHeldWhole : 1;
  bool narrowly = false;
  double shortest_repeat = 0;
  for (const Peak& peak : peaks) {
    if (peak.lag > kLongestFraction * lag) break;
    const double period = peak.lag * frame;
    const bool in_range = range_.contains(period);
    repetition.has_parts = repetition.has_parts || peak.evidence > kRoughly * enough;
    narrowly = narrowly || (peak.evidence > kNearly * enough && in_range);
    if (peak.evidence < enough * (is_held(period) ? kForHeldFraction : against_whole)) continue;
    if (!in_range && shortest_repeat > 0) continue;
    const RepeatingPower power = power_at(period, repetition.since);
    // With less power it is a neighbour's period, or the interval of unequal knocks.
    if (repetition.power.exceeds(power)) continue;
    if (!in_range) {
      shortest_repeat = period;
      continue;
    }
    repetition.period = period;
    repetition.power = power;
    narrowly = false;
    break;
  }
  // A ripple that made the period would have done so at one of its first multiples in range.
  if (shortest_repeat > 0 && repetition.period < 2.5 * range_.shortest) {
    repetition.repeats =
        std::max(2, static_cast<int>(std::lround(repetition.period / shortest_repeat)));
  }
  return narrowly;
}

}  // namespace suavity
