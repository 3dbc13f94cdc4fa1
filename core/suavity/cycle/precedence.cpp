#include "suavity/cycle/precedence.h"

#include <algorithm>

namespace suavity {
namespace {

/// An envelope must swing this much to count for more than the lines that it sounds with.
constexpr double kDepthBesideLinesDb = 2;

constexpr float kMostOfThePower = 0.55F;

/// The share of a series' power in its first three harmonics. A knock rings for many waves in each
/// cycle, so its power lies higher.
double deep_share(const HarmonicSeries& series) {
  double power = 0;
  for (const Harmonic& harmonic : series.harmonics) {
    if (harmonic.number <= 3) power += harmonic.power;
  }
  return power / series.power();
}

/// Whether the repetition is only the tone's own waveform, as the envelopes show it.
bool is_ripple_of(const RecentSound& sound, const HarmonicSeries& series,
                  const Repetition& repetition) {
  const double repeat = repetition.period / repetition.repeats;
  // Power ripples twice in each wave.
  if (repeat < 0.9 * series.period()) {
    return is_multiple(repetition.period, series.period() / 2, 0.01);
  }
  // The envelopes follow each wave of a low hum, whose edge may be as steep as a knock's.
  const bool is_low_hum = series.share > kMostOfThePower && deep_share(series) > 0.5;
  return about_equal(repeat, series.period(), 0.01) &&
         (repetition.repeats > 1 || is_low_hum ||
          tone_outweighs(sound, series.share, repetition.power));
}

}  // namespace

bool tone_outweighs(const RecentSound& sound, float latest_share, const RepeatingPower& knocks) {
  constexpr float kMargin = 3;
  // Between two slow knocks, even a faint tone is all that there is.
  const float share = latest_share * std::min(1.0F, latest_power(sound) / knocks.all);
  const bool beats = share > kMostOfThePower && !knocks.has_attack();
  return beats || share > kMargin * knocks.share();
}

bool is_ripple_of_mains(const std::optional<HarmonicSeries>& mains, const Repetition& repetition) {
  if (!mains) return false;
  // Knocks that only happen to keep the mains' time lack its deep harmonics, or are too loud for
  // it.
  constexpr double kLeastShare = 0.05;
  constexpr float kMostPower = 1.5F;
  constexpr double kInStep = 0.015;
  const bool is_deep = std::ranges::any_of(mains->harmonics, [&](const Harmonic& harmonic) {
    return harmonic.number <= 3 && harmonic.power > kLeastShare * mains->power();
  });
  return is_deep && repetition.power.share() < kMostPower * mains->share &&
         repetition.period / repetition.repeats < 2.1 * mains->period() &&
         is_multiple(repetition.period, mains->period() / 2, kInStep);
}

bool overrules_shaft(const Repetition& repetition, double shaft_period) {
  constexpr float kPlainCorrelation = 0.6F;
  constexpr double kInStep = 0.01;
  return repetition.depth_db > kDepthBesideLinesDb && repetition.correlation > kPlainCorrelation &&
         (!repetition.has_parts || about_equal(repetition.period, shaft_period, kInStep));
}

bool tone_comes_first(const RecentSound& sound, const FoundTones& tones, const Repetition& knocks) {
  const std::optional<HarmonicSeries> tone = tones.best();
  if (!tone) return false;
  return knocks.depth_db <= kDepthBesideLinesDb || is_ripple_of(sound, *tone, knocks) ||
         (tones.machine && tone_outweighs(sound, tone->share, knocks.power));
}

}  // namespace suavity
