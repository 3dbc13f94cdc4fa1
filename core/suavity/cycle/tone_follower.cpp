#include "suavity/cycle/tone_follower.h"

#include <algorithm>
#include <cmath>

#include "suavity/tones/lines.h"

namespace suavity {
namespace {

constexpr float kLineRatio = 6;

struct Estimate {
  double fundamental_bin = 0;
  double weight = 0;
  int number = 1;
  float power = 0;
};

/// The largest group that agrees decides, so a stranger beside one harmonic does no harm.
Estimate consensus(std::span<const Estimate> estimates) {
  Estimate best;
  for (const Estimate& candidate : estimates) {
    Estimate group;
    double precision = 0;
    for (const Estimate& other : estimates) {
      const double error = std::abs(other.fundamental_bin - candidate.fundamental_bin);
      if (error > 0.3 / std::min(other.number, candidate.number) + 0.001 * other.fundamental_bin) {
        continue;
      }
      const double own_precision = other.weight * other.number * other.number;
      group.fundamental_bin += own_precision * other.fundamental_bin;
      precision += own_precision;
      group.weight += other.weight;
      group.power += other.power;
    }
    group.fundamental_bin /= precision;
    if (group.weight > best.weight) best = group;
  }
  return best;
}

}  // namespace

std::optional<SteadyFollower::Speed> ToneFollower::measure(std::span<const float> frame) {
  const double due = series_.fundamental_bin + trend_;
  BoundedVector<Estimate, HarmonicSeries::kMostHarmonics> estimates;
  for (const Harmonic& harmonic : series_.harmonics) {
    const double bin = due * harmonic.number;
    const double reach = std::min(0.7 + HarmonicSeries::kAgility * bin, 0.45 * due);
    if (const auto line = line_near(frame, bin, reach, kLineRatio)) {
      estimates.push_back(
          {line->bin / harmonic.number, harmonic.power, harmonic.number, line->power});
    }
  }
  const Estimate best = consensus(estimates);
  const auto share = static_cast<float>(best.power / power_above_rumble(frame));
  // A tone that has sunk far into the rest of the sound is some other machine's.
  if (best.weight < 0.35 * series_.power() || share < std::max(0.1F * share_, 0.005F)) {
    trend_ /= 2;
    return std::nullopt;
  }
  trend_ += 0.3 * (best.fundamental_bin - due) - 0.1 * trend_;
  series_.fundamental_bin = best.fundamental_bin;
  share_ += (share_ == 0 ? 1 : 0.3F) * (std::min(share, 1.0F) - share_);
  return Speed{waves_a_cycle_ * series_.period(), share_};
}

}  // namespace suavity
