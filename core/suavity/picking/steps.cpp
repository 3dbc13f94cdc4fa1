#include "suavity/picking/steps.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <functional>
#include <numbers>

#include "suavity/signal/fft.h"
#include "suavity/signal/frame_kernels.h"

namespace suavity {
namespace {

/// The bins compared on each side of a step. Those before it span the beats of a chord's notes.
constexpr int kBefore = 20;
constexpr int kAfter = 12;
/// How much further back an earlier beat is looked for.
constexpr int kBeatSpan = 14;
/// On the flank of a larger step, a step is no higher than this many times its prominence.
constexpr float kMostOverProminence = 4;
/// A peak's crown is the part above this share of its height.
constexpr float kCrown = 0.75F;

Envelope novelty(const BandEnvelopes& power, float floor, const Lanes& allowance) {
  // Running sums. After the step the nearest bins weigh most, so that even a click's step is
  // highest where it starts.
  Lanes behind{};
  Lanes ahead{};
  Lanes tapered{};
  for (int i = 1; i <= kBefore; ++i) behind = behind + at(power, -i);
  for (int i = 0; i < kAfter; ++i) {
    ahead = ahead + at(power, i);
    tapered = tapered + ahead;
  }
  BandEnvelopes before;
  BandEnvelopes after;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    before[bin] = behind * (1.0F / kBefore);
    after[bin] = tapered * (2.0F / (kAfter * (kAfter + 1)));
    behind = behind + (at(power, bin) - at(power, bin - kBefore));
    ahead = ahead + (at(power, bin + kAfter) - at(power, bin));
    tapered = tapered + (ahead - at(power, bin) * kAfter);
  }
  // A beat does not top the beats before it.
  for (int bin = 0; bin < kCycleBins; ++bin) {
    for (int back = kAfter; back < kAfter + kBeatSpan; back += 2) {
      before[bin] = max(before[bin], at(after, bin - back));
    }
  }
  const Lanes floors = all_lanes(floor);
  kernels::log2_above(before, floors);
  kernels::log2_above(after, floors);
  Envelope result;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    const Lanes step = (after[bin] - before[bin]) * std::numbers::ln2_v<float> - allowance;
    const Lanes rise = max(step, Lanes{});
    result[bin] = std::sqrt(sum(rise * rise) / kLanes);
  }
  return result;
}

/// The centroid of a peak's crown, which noise moves less than it does the highest point.
double middle_of_peak(const Envelope& height, int top) {
  const float base = kCrown * at(height, top);
  double area = at(height, top) - base;
  double moment = 0;
  for (const int step : {-1, 1}) {
    for (int i = step; std::abs(i) <= kAfter; i += step) {
      const float value = at(height, top + i);
      if (value <= base || value > at(height, top)) break;
      area += value - base;
      moment += static_cast<double>(value - base) * i;
    }
  }
  return top + moment / area;
}

}  // namespace

Steps find_steps(const BandEnvelopes& power, float floor, const Lanes& allowance) {
  const Envelope height = novelty(power, floor, allowance);
  const auto lowest_until_higher = [&](int bin, int step) {
    float lowest = at(height, bin);
    for (int i = 1; i < kCycleBins && at(height, bin + i * step) <= at(height, bin); ++i) {
      lowest = std::min(lowest, at(height, bin + i * step));
    }
    return lowest;
  };
  Steps found;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    if (at(height, bin) <= at(height, bin - 1) || at(height, bin) < at(height, bin + 1)) continue;
    const float saddle = std::max(lowest_until_higher(bin, -1), lowest_until_higher(bin, 1));
    found.push_back({middle_of_peak(height, bin) - 0.5,
                     std::min(at(height, bin), kMostOverProminence * (at(height, bin) - saddle))});
  }
  if (found.empty()) found.push_back({});
  std::ranges::sort(found, std::greater{}, &Step::height);
  return found;
}

}  // namespace suavity
