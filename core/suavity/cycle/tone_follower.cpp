#include "suavity/cycle/tone_follower.h"

#include <algorithm>
#include <cmath>

#include "suavity/tones/lines.h"

namespace suavity {
namespace {

constexpr float kLineRatio = 6;
/// About a second.
constexpr double kPatienceFrames = 9;

struct Estimate {
  double fundamental_bin = 0;
  double weight = 0;
  int number = 1;
  float power = 0;
};

}  // namespace

bool ToneFollower::start(const HarmonicSeries& series, double waves_a_cycle,
                         std::vector<CycleSpan>& cycles) {
  series_ = series;
  waves_a_cycle_ = waves_a_cycle;
  trend_ = 0;
  misses_ = 0;
  match_ = 0;
  followed_ = spectra_.centre(HarmonicSeries::kFrames - 1) - Spectra::kHop;
  next_start_ = followed_;
  const std::size_t before = cycles.size();
  advance(false, cycles);
  if (misses_ <= 1 && cycles.size() >= before + 3) return true;
  cycles.resize(before);
  return false;
}

void ToneFollower::advance(bool ending, std::vector<CycleSpan>& cycles) {
  for (std::size_t age = spectra_.count(); age-- > 0;) {
    if (spectra_.centre(age) > followed_) follow_frame(age, cycles);
  }
  if (ending && misses_ == 0) cut_until(followed_ + Spectra::kHop, 0, cycles);
}

double ToneFollower::doubt() const { return misses_ / kPatienceFrames; }

void ToneFollower::follow_frame(std::size_t age, std::vector<CycleSpan>& cycles) {
  const std::span<const float> power = spectra_.frame(age);
  followed_ = spectra_.centre(age);
  const double due = series_.fundamental_bin + trend_;

  BoundedVector<Estimate, 12> estimates;
  double all_weight = 0;
  for (const Harmonic& harmonic : series_.harmonics) {
    all_weight += harmonic.weight;
    const double bin = due * harmonic.number;
    const double reach = std::min(0.7 + series_.agility * bin, 0.45 * due);
    if (const auto line = line_near(power, bin, reach, kLineRatio)) {
      estimates.push_back(
          {line->bin / harmonic.number, harmonic.weight, harmonic.number, line->power});
    }
  }

  // The largest group that agrees decides, so a stranger beside one harmonic does no harm.
  Estimate best;
  for (const Estimate& candidate : estimates) {
    Estimate group;
    double precision = 0;
    for (const Estimate& other : estimates) {
      const double error = std::abs(other.fundamental_bin - candidate.fundamental_bin);
      if (error > 0.3 / std::min(other.number, candidate.number) + 0.001 * due) continue;
      const double own_precision = other.weight * other.number * other.number;
      group.fundamental_bin += own_precision * other.fundamental_bin;
      precision += own_precision;
      group.weight += other.weight;
      group.power += other.power;
    }
    group.fundamental_bin /= precision;
    if (group.weight > best.weight) best = group;
  }

  const auto share = static_cast<float>(best.power / (power_between(power, 4, 1e9) + 1e-30));
  // A tone that has sunk far into the rest of the sound is some other machine's.
  if (best.weight < 0.35 * all_weight || share < 0.1F * match_) {
    ++misses_;
    trend_ /= 2;
    next_start_ = followed_ + Spectra::kHop / 2.0;
    return;
  }
  trend_ += 0.3 * (best.fundamental_bin - due) - 0.1 * trend_;
  series_.fundamental_bin = best.fundamental_bin;
  match_ += (match_ == 0 ? 1 : 0.3F) * (std::min(share, 1.0F) - match_);
  misses_ = std::max(0.0, misses_ - 1);
  cut_until(followed_ + Spectra::kHop / 2.0, age, cycles);
}

void ToneFollower::cut_until(double end, std::size_t age, std::vector<CycleSpan>& cycles) {
  const int repeats = static_cast<int>((end - next_start_) / period());
  if (repeats < 1) return;
  cycles.push_back({next_start_, period(), match_, repeats, static_cast<int>(age)});
  next_start_ = cycles.back().end();
}

}  // namespace suavity
