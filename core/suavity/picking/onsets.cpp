#include "suavity/picking/onsets.h"

#include <algorithm>
#include <cmath>
#include <span>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// A peak that dies quickly is lowered by the blur, and its foot is early by this share of the blur
/// for each neper that it falls within the blur, up to the most.
constexpr double kEarlyPerNeper = 0.85;
constexpr double kMostNepers = 0.5;
/// A knock's steepest rise tops the hysteresis by this factor, and in decibels the steepest fall
/// near it by the other.
constexpr float kKnockRise = 1.5F;
constexpr float kKnockAsymmetry = 1.7F;
/// An onset must top at least this last share of the time since the event before it.
constexpr double kTailShare = 0.4;

float highest(const Envelope& power, int from, int to) {
  float peak = 0;
  for (int bin = from; bin <= to; ++bin) peak = std::max(peak, at(power, bin));
  return peak;
}

/// Going from `from` towards `to`, where the power first passes `level`.
double crossing(const Envelope& power, int from, int to, float level) {
  const int step = to > from ? 1 : -1;
  for (int bin = from; bin != to; bin += step) {
    const float here = at(power, bin);
    const float next = at(power, bin + step);
    if ((here < level) != (next < level))
      return bin + step * double{(here - level) / (here - next)};
  }
  return to;
}

/// A quarter of the way up. A knock's rise is only the envelope's own blur, which is even about
/// the true start, so that much of the way to the middle is added.
double foot_between(const Envelope& power, int from, int to, float trough, float peak,
                    double blur) {
  const double quarter = crossing(power, from, to, trough + 0.25F * (peak - trough));
  const double half = crossing(power, from, to, trough + 0.5F * (peak - trough));
  return quarter + std::clamp(half - quarter, 0.0, blur / 2);
}

/// All that rise and fall by the hysteresis, the highest first.
Onsets all_rises(const Envelope& power, const OnsetSettings& settings) {
  const int top =
      static_cast<int>(std::ranges::find(power, kernels::highest(power)) - power.begin());
  Onsets found{{.peak = top}};
  int trough = top;
  int peak = top;
  bool rising = false;
  float extreme = at(power, top);
  for (int bin = top + 1; bin <= top + kCycleBins; ++bin) {
    const float value = at(power, bin);
    if (rising ? value > extreme : value <= extreme) {
      (rising ? peak : trough) = bin;
      extreme = value;
    } else if (!rising && value > settings.hysteresis * extreme) {
      rising = true;
      peak = bin;
      extreme = value;
    } else if (rising && value * settings.hysteresis < extreme) {
      found.back().next_trough = trough;
      found.push_back({.trough = trough, .peak = peak});
      rising = false;
      trough = bin;
      extreme = value;
    }
  }
  found.back().next_trough = trough;
  found.front().trough = trough - kCycleBins;
  for (Onset& onset : found) {
    onset.foot = foot_between(power, onset.trough, onset.peak, at(power, onset.trough),
                              at(power, onset.peak), settings.blur);
    const int span = static_cast<int>(3 * settings.blur);
    const float later = highest(power, onset.peak + span, onset.peak + 2 * span);
    const double decay = std::log(at(power, onset.peak) / later) / span * settings.blur;
    onset.foot += kEarlyPerNeper * std::clamp(decay, 0.0, kMostNepers) * settings.blur;
    onset.rise = at(power, onset.peak) / at(power, onset.trough);
  }
  return found;
}

/// How far an onset tops the `bins` before it.
float rise_over(const Envelope& power, const Onset& onset, double bins) {
  const auto from = static_cast<int>(std::ceil(onset.foot - bins));
  return at(power, onset.peak) / highest(power, std::min(from, onset.trough), onset.trough);
}

/// A knock rises much faster than anything near it falls. A beat falls as fast as it rises.
bool starts_like_a_knock(const Envelope& power, const Onset& onset, const OnsetSettings& settings) {
  const int span = static_cast<int>(settings.blur + 1.5);
  float rise = 1;
  float fall = 1;
  const int last = std::min(onset.next_trough - span, onset.peak + 4 * span);
  for (int bin = onset.trough - 2 * span; bin <= std::max(last, onset.peak); ++bin) {
    const float change = at(power, bin + span) / at(power, bin);
    if (bin >= onset.trough - 1 && bin < onset.peak) rise = std::max(rise, change);
    fall = std::max(fall, 1 / change);
  }
  return rise > kKnockRise * settings.hysteresis &&
         std::log(rise) > kKnockAsymmetry * std::log(fall);
}

}  // namespace

BoundedVector<double, kCycleRanges> literal_pulses(const Envelope& power) {
  constexpr int kRanges = kCycleRanges;
  constexpr int kWidth = kCycleBins / kRanges;
  const auto range_sum = [&](int range) {
    float total = 0;
    for (int i = 0; i < kWidth; ++i) total += at(power, range * kWidth + i);
    return total;
  };
  std::array<bool, kCycleBins> marked{};
  for (int range = 0; range < kRanges; ++range) {
    if (range_sum(range) > range_sum(range - 1) || range_sum(range + 1) <= range_sum(range))
      continue;
    int lowest = range * kWidth;
    for (int bin = (range - 1) * kWidth; bin < (range + 2) * kWidth; ++bin) {
      if (at(power, bin) < at(power, lowest)) lowest = bin;
    }
    marked[(lowest + kCycleBins) % kCycleBins] = true;
  }
  BoundedVector<double, kCycleRanges> pulses;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    if (marked[bin]) pulses.push_back(bin);
  }
  if (pulses.empty()) pulses.push_back(0);
  return pulses;
}

Onsets find_onsets(const Envelope& power, const OnsetSettings& settings) {
  // The highest onset may be a chord's second beat; the one that tops most is its first.
  Onsets all = all_rises(power, settings);
  const double look_back = std::min(settings.beat_span, kCycleBins / 4.0);
  Onset* first = std::ranges::max_element(all, {}, [&](const Onset& onset) {
    return at(power, onset.peak) * (1 - 1 / rise_over(power, onset, look_back));
  });
  for (Onset& onset : std::span(all.begin(), first)) {
    onset = {onset.trough + kCycleBins, onset.foot + kCycleBins, onset.peak + kCycleBins,
             onset.next_trough + kCycleBins, onset.rise};
  }
  std::ranges::rotate(all, first);

  Onsets found;
  for (Onset onset : all) {
    onset.is_knock = starts_like_a_knock(power, onset, settings);
    if (!found.empty()) {
      // A chord dies away, so none of its beats tops the one before. Nor does a weaker knock.
      const double since = onset.foot - found.back().foot;
      const double tail = kTailShare * since;
      onset.rise = rise_over(
          power, onset, onset.is_knock ? tail / 2 : std::clamp(settings.beat_span, tail, since));
      if (onset.rise < settings.hysteresis) continue;
    }
    found.push_back(onset);
  }
  return found;
}

float sudden_rise(const Envelope& power, const Onset& onset, double blur) {
  const auto last = static_cast<int>(std::floor(onset.foot - blur));
  const float before = (at(power, last - 1) + at(power, last)) / 2;
  return highest(power, last + 1, static_cast<int>(onset.foot + 2 * blur + 1)) / before;
}

}  // namespace suavity
