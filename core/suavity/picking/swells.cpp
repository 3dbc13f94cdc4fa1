#include "suavity/picking/swells.h"

#include <algorithm>
#include <cmath>
#include <span>

namespace suavity {
namespace {

float at(const Envelope& power, int bin) { return power[static_cast<unsigned>(bin) % kCycleBins]; }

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

float level_before(const Envelope& own, const Swell& swell, double blur) {
  const int last = std::min(swell.trough + 1, static_cast<int>(std::floor(swell.foot - blur)));
  return (at(own, last - 2) + at(own, last - 1) + at(own, last)) / 3;
}

/// All that rise and fall by the ratio, the highest first.
Swells swells(const Envelope& power, const Scrutiny& scrutiny) {
  const int top = static_cast<int>(std::ranges::max_element(power) - power.begin());
  Swells found{{.peak = top}};
  int trough = top;
  int peak = top;
  bool rising = false;
  for (int bin = top + 1; bin <= top + kCycleBins; ++bin) {
    const float value = at(power, bin);
    if (!rising && value <= at(power, trough)) trough = bin;
    if (!rising && value > scrutiny.ratio * at(power, trough)) {
      rising = true;
      peak = bin;
    }
    if (rising && value > at(power, peak)) peak = bin;
    if (rising && value * scrutiny.ratio < at(power, peak)) {
      found.back().next_trough = trough;
      found.push_back({.trough = trough, .peak = peak});
      rising = false;
      trough = bin;
    }
  }
  found.back().next_trough = trough;
  found.front().trough = trough - kCycleBins;
  for (Swell& swell : found) {
    swell.foot = foot_between(power, swell.trough, swell.peak, at(power, swell.trough),
                              at(power, swell.peak), scrutiny.blur);
    // The blur also lowers the peak of a knock that dies quickly, which makes its foot early.
    const int span = static_cast<int>(3 * scrutiny.blur);
    const float later = highest(power, swell.peak + span, swell.peak + 2 * span);
    const double decay = std::log(at(power, swell.peak) / later) / span * scrutiny.blur;
    swell.foot += 0.85 * std::clamp(decay, 0.0, 0.5) * scrutiny.blur;
    swell.rise = at(power, swell.peak) / at(power, swell.trough);
  }
  return found;
}

/// How far a swell tops the `bins` before it.
float rise_over(const Envelope& power, const Swell& swell, double bins) {
  const auto from = static_cast<int>(std::ceil(swell.foot - bins));
  return at(power, swell.peak) / highest(power, std::min(from, swell.trough), swell.trough);
}

/// A knock rises much faster than anything near it falls. A beat falls as fast as it rises.
bool starts_like_a_knock(const Envelope& power, const Swell& swell, const Scrutiny& scrutiny) {
  const int span = static_cast<int>(scrutiny.blur + 1.5);
  float rise = 1;
  float fall = 1;
  const int last = std::min(swell.next_trough - span, swell.peak + 4 * span);
  for (int bin = swell.trough - 2 * span; bin <= std::max(last, swell.peak); ++bin) {
    const float change = at(power, bin + span) / at(power, bin);
    if (bin >= swell.trough - 1 && bin < swell.peak) rise = std::max(rise, change);
    fall = std::max(fall, 1 / change);
  }
  return rise > 1.5F * scrutiny.ratio && std::log(rise) > 1.7F * std::log(fall);
}

}  // namespace

double bins_until(double from, double to) {
  const double distance = to - from - kCycleBins * std::floor((to - from) / kCycleBins);
  return distance > 0 ? distance : kCycleBins;
}

double bins_apart(double a, double b) {
  const double distance = bins_until(a, b);
  return std::min(distance, kCycleBins - distance);
}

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

Swells events(const Envelope& power, const Scrutiny& scrutiny) {
  // The highest swell may be a chord's second beat; the one that tops most is its first.
  Swells all = swells(power, scrutiny);
  const double look_back = std::min(scrutiny.beat_span, kCycleBins / 4.0);
  Swell* first = std::ranges::max_element(all, {}, [&](const Swell& swell) {
    return at(power, swell.peak) * (1 - 1 / rise_over(power, swell, look_back));
  });
  for (Swell& swell : std::span(all.begin(), first)) {
    swell = {swell.trough + kCycleBins, swell.foot + kCycleBins, swell.peak + kCycleBins,
             swell.next_trough + kCycleBins, swell.rise};
  }
  std::ranges::rotate(all, first);

  Swells found;
  for (Swell swell : all) {
    swell.is_knock = starts_like_a_knock(power, swell, scrutiny);
    if (!found.empty()) {
      // A chord dies away, so none of its beats tops the one before. Nor does a weaker knock.
      const double since = swell.foot - found.back().foot;
      const double tail = 0.4 * since;
      swell.rise = rise_over(
          power, swell, swell.is_knock ? tail / 2 : std::clamp(scrutiny.beat_span, tail, since));
      if (swell.rise < scrutiny.ratio) continue;
    }
    found.push_back(swell);
  }
  return found;
}

float sudden_rise(const Envelope& power, const Swell& swell, double blur) {
  const auto last = static_cast<int>(std::floor(swell.foot - blur));
  const float before = (at(power, last - 1) + at(power, last)) / 2;
  return highest(power, last + 1, static_cast<int>(swell.foot + 2 * blur + 1)) / before;
}

double own_foot(const Envelope& own, const Swell& swell, double blur) {
  constexpr int kReach = kCycleBins / kCycleRanges / 2;
  const auto near = static_cast<int>(std::floor(swell.foot));
  const int from = std::max(near - kReach, swell.trough - 2);
  const int to = near + kReach + 1;
  const float trough = level_before(own, swell, blur);
  const float peak = highest(own, near, std::min(swell.peak + 1, near + 2 * kReach));
  if (at(own, from) >= trough + 0.25F * (peak - trough)) return swell.foot;
  const double foot = foot_between(own, from, to, trough, peak, blur);
  return foot < to ? foot : swell.foot;
}

}  // namespace suavity
