#include "suavity/picking/surges.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "suavity/signal/fft.h"
#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// The bins compared on each side of a step. Those before it span the beats of a chord's notes.
constexpr int kBefore = 20;
constexpr int kAfter = 12;

Envelope steps(const BandEnvelopes& power, float floor, const Lanes& allowance) {
  const auto at = [&](int bin) { return power[static_cast<unsigned>(bin) % kCycleBins]; };
  // Running sums. After the step the nearest bins weigh most, so that even a click's step is
  // highest where it starts.
  Lanes behind{};
  Lanes ahead{};
  Lanes tapered{};
  for (int i = 1; i <= kBefore; ++i) behind = behind + at(-i);
  for (int i = 0; i < kAfter; ++i) {
    ahead = ahead + at(i);
    tapered = tapered + ahead;
  }
  BandEnvelopes before;
  BandEnvelopes after;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    before[bin] = behind * (1.0F / kBefore);
    after[bin] = tapered * (2.0F / (kAfter * (kAfter + 1)));
    behind = behind + (at(bin) - at(bin - kBefore));
    ahead = ahead + (at(bin + kAfter) - at(bin));
    tapered = tapered + (ahead - at(bin) * kAfter);
  }
  // A beat does not top the beats before it.
  for (int bin = 0; bin < kCycleBins; ++bin) {
    for (int back = kAfter; back < kAfter + 14; back += 2) {
      before[bin] = max(before[bin], after[static_cast<unsigned>(bin - back) % kCycleBins]);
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

}  // namespace

Surges surges(const BandEnvelopes& power, float floor, const Lanes& allowance) {
  const Envelope height = steps(power, floor, allowance);
  const auto at = [&](int bin) { return height[static_cast<unsigned>(bin) % kCycleBins]; };
  const auto lowest_until_higher = [&](int bin, int step) {
    float lowest = at(bin);
    for (int i = 1; i < kCycleBins && at(bin + i * step) <= at(bin); ++i) {
      lowest = std::min(lowest, at(bin + i * step));
    }
    return lowest;
  };
  Surges found;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    if (at(bin) <= at(bin - 1) || at(bin) < at(bin + 1)) continue;
    const float saddle = std::max(lowest_until_higher(bin, -1), lowest_until_higher(bin, 1));
    found.push_back({bin - 0.5 + vertex(at(bin - 1), at(bin), at(bin + 1)),
                     std::min(at(bin), 2 * (at(bin) - saddle))});
  }
  if (found.empty()) found.push_back({});
  std::ranges::sort(found, std::greater{}, &Surge::height);
  return found;
}

}  // namespace suavity
