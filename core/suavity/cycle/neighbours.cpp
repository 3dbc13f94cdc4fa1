#include "suavity/cycle/neighbours.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>

namespace suavity {
namespace {

using Peak = Autocorrelation::Peak;

constexpr int kMostParts = 16;
/// Shorter parts blur in the measure of the whole period's power, which is then the rest alone.
constexpr int kMostPartsSeen = 7;
/// Shares of a period's repeating power. With the first, a part of it may be the loud machine's
/// period, beside a neighbour that is 4 dB quieter or more. With the second it is as loud.
constexpr float kLeastShare = 0.7F;
constexpr float kAsLoud = 0.9F;
/// A neighbour's peak lies at this many frames or more, and has evidence that chance seldom gives.
constexpr double kShortestLag = 6;
constexpr float kLeastEvidence = 6.5F;

/// The least evidence at the multiples of a lag up to `longest`; 0 if fewer than two fit.
float weakest_multiple(const Autocorrelation::Peaks& peaks, double lag, double longest) {
  if (2 * lag > longest) return 0;
  float weakest = std::numeric_limits<float>::max();
  for (double due = lag; due < longest;) {
    const Peak* found = std::ranges::min_element(
        peaks, {}, [&](const Peak& peak) { return std::abs(peak.lag - due); });
    if (std::abs(found->lag - due) > 1.5) return 0;
    weakest = std::min(weakest, found->evidence);
    due = found->lag + lag;
  }
  return weakest;
}

}  // namespace

Repetition Neighbours::set_apart(const Repetition& found, std::span<const Repetition> others,
                                 double held_period) {
  Repetition repetition = found;
  split_common_multiple(repetition);
  // The rest is for starting a follower.
  if (about_equal(held_period, repetition.period, kSameSpeed)) return repetition;

  // What repeats plainly and quietly, at a period that is out of step, is a neighbour too.
  constexpr double kInStep = 0.004;
  const auto is_quieter = [&](const Repetition& other) {
    return other.correlation > kPlainCorrelation && repetition.power.outweighs(other.power);
  };
  if (std::ranges::none_of(others, is_quieter)) return repetition;
  const double period = loudest_period_near(repetition);
  if (std::ranges::any_of(others, [&](const Repetition& other) {
        return is_quieter(other) && !is_multiple(std::max(period, other.period),
                                                 std::min(period, other.period), kInStep);
      })) {
    repetition.period = period;
    repetition.has_neighbour = true;
  }
  return repetition;
}

void Neighbours::split_common_multiple(Repetition& repetition) {
  // With less of the power, loudness cannot be measured.
  constexpr float kLeastShareOfAll = 0.05F;
  // A part with less is only the interval between the loud machine's knocks.
  constexpr float kShareOfLoudestPart = 0.75F;
  if (repetition.power.share() < kLeastShareOfAll) return;
  std::array<RepeatingPower, kMostParts + 1> powers;
  float loudest = 0;
  for (int parts = 2; parts <= kMostParts && range_.contains(repetition.period / parts); ++parts) {
    powers[parts] = repeating_power(sound_, repetition.period / parts, repetition.since, parts);
    loudest = std::max(loudest, powers[parts].total());
  }
  const float whole = repetition.power.total();
  for (int parts = kMostParts; parts >= 2; --parts) {
    const float part = powers[parts].total();
    if (part < (parts > kMostPartsSeen ? 1 : kLeastShare) * whole ||
        part < kShareOfLoudestPart * loudest ||
        !is_common_multiple(repetition, parts, part > kAsLoud * whole)) {
      continue;
    }
    repetition.period /= parts;
    repetition.power = powers[parts];
    repetition.correlation *= kLeastShare;
    repetition.has_neighbour = true;
    return;
  }
}

bool Neighbours::is_common_multiple(const Repetition& repetition, int parts, bool as_loud) {
  constexpr double kMemory = samples_in(30);
  // Regular dropouts act as a neighbour that is known to be there.
  if (as_loud && sound_.dropouts().share(repetition.since, sound_.now()) > 0) return true;
  const double period = repetition.period / parts;
  if (leaves_neighbour(repetition, parts, as_loud)) {
    split_period_ = period;
    split_at_ = sound_.now();
  }
  // The neighbour does not show in every look, and the lock must not flip.
  return about_equal(split_period_, period, kSameSpeed) && sound_.now() - split_at_ < kMemory;
}

/// The finest view of the linear envelopes that holds the period as a lag.
Autocorrelation::Stretch Neighbours::linear_stretch(const Repetition& repetition) const {
  constexpr double kFinestLag = Autocorrelation::kMostLags - 24;
  std::size_t level = 0;
  while (repetition.period > kFinestLag * Envelopes::frame_length(level)) ++level;
  return {.level = level,
          .frames = std::min(autocorrelation_.frames_since(level, repetition.since),
                             Autocorrelation::kFramesOfACloseLook),
          .longest_lag =
              static_cast<std::size_t>(repetition.period / Envelopes::frame_length(level)) + 12,
          .smoothed = true,
          .linear = true};
}

/// The period of the loudest machine alone. A neighbour's peak nearby pulls that of log envelopes.
double Neighbours::loudest_period_near(const Repetition& repetition) {
  const Autocorrelation::Stretch stretch = linear_stretch(repetition);
  if (!autocorrelation_.compute(stretch)) return repetition.period;
  const double frame = Envelopes::frame_length(stretch.level);
  return autocorrelation_.loudest_lag_near(repetition.period / frame) * frame;
}

/// Whether anything repeats out of step once a part of the period is cancelled.
bool Neighbours::leaves_neighbour(const Repetition& repetition, int parts, bool as_loud) {
  Autocorrelation::Stretch stretch = linear_stretch(repetition);
  const double lag = loudest_period_near(repetition) / Envelopes::frame_length(stretch.level);
  stretch.cancelled_lag = lag / parts;
  if (!autocorrelation_.compute(stretch)) return false;

  constexpr double kToleranceFrames = 0.5;
  const auto peaks = autocorrelation_.peaks(lag + 4);
  const auto is_in_step = [&](const Peak& peak) {
    return std::abs(std::remainder(peak.lag, stretch.cancelled_lag)) < kToleranceFrames;
  };
  float in_step = 0;
  float uncancelled = 0;
  for (const Peak& peak : peaks) {
    if (!is_in_step(peak)) continue;
    in_step = std::max(in_step, peak.evidence);
    if (std::gcd(std::lround(peak.lag / stretch.cancelled_lag), parts) == 1) {
      uncancelled = std::max(uncancelled, peak.evidence);
    }
  }
  // Sharp knocks that fall between the frames cancel poorly, and leave a peak at every part. If
  // that is most of what is left in step, nothing speaks for the whole period.
  constexpr float kShareUncancelled = 0.4F;
  if (as_loud && uncancelled > kShareUncancelled * in_step) return true;

  // Where the two machines' notes beat, that too repeats in step. So a fainter period will do if it
  // shows again and again, and all the more if the whole explains no more power than its part.
  const float share_of_one_peak = as_loud ? 0.6F : 1.2F;
  constexpr float kLeastOfOnePeak = 0.03F;
  const float share_of_a_series = as_loud ? 0.06F : 0.2F;
  return std::ranges::any_of(peaks, [&](const Peak& peak) {
    if (is_in_step(peak) || peak.lag < kShortestLag ||
        autocorrelation_.total_evidence(peak) < kLeastEvidence) {
      return false;
    }
    return peak.evidence > std::max(share_of_one_peak * in_step, kLeastOfOnePeak) ||
           weakest_multiple(peaks, peak.lag, lag) > share_of_a_series * in_step;
  });
}

}  // namespace suavity
