#include "suavity/cycle/repeating_power.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "suavity/signal/frame_kernels.h"

namespace suavity {
namespace {

constexpr std::size_t kBins = 32;
/// Enough pairs of cycles to span this long, within these bounds.
constexpr double kSpan = samples_in(0.6);
constexpr double kFewestPairs = 4;
constexpr double kMostPairs = 16;
/// Shifts that put two cycles out of step, however many even knocks they have.
constexpr std::array<std::size_t, 6> kShifts{3, 7, 13, 18, 22, 27};

/// A cycle twice over, so that it can be read from any bin.
using Cycle = std::array<Lanes, 2 * kBins>;

Lanes common_power(const Cycle& a, const Cycle& b, std::size_t shift) {
  return kernels::overlap(std::span(a).first(kBins), &b[shift]);
}

}  // namespace

bool RepeatingPower::exceeds(const RepeatingPower& other) const {
  constexpr float kLeastShare = 0.8F;
  constexpr float kChance = 0.03F;
  return other.total() < kLeastShare * total() - kChance * all;
}

bool RepeatingPower::outweighs(const RepeatingPower& other) const {
  constexpr float kMargin = 1.6F;
  constexpr float kChance = 0.02F;
  return total() > kMargin * std::max(other.total(), 0.0F) + kChance * all;
}

RepeatingPower repeating_power(const RecentSound& sound, double period, double since, int parts) {
  const Envelopes& envelopes = sound.envelopes();
  const double step = period / kBins;
  const double end = envelopes.end(step);
  const double available = (end - std::max(since, envelopes.begin(step))) / period;
  const double pairs = std::clamp(kSpan / period, kFewestPairs, kMostPairs);
  const auto count = static_cast<int>(std::min(available, parts * std::ceil(pairs / parts) + 1));

  std::array<Cycle, 2> cycles;
  double all = 1e-30;
  Lanes repeating{};
  double cubes = 0;
  double absolute_cubes = 1e-30;
  for (int back = 0; back < count; ++back) {
    Cycle& cycle = cycles[back % 2];
    const Cycle& next = cycles[1 - back % 2];
    envelopes.sample(end - (back + 1) * period, step, std::span(cycle).first(kBins));
    std::copy_n(cycle.begin(), kBins, cycle.begin() + kBins);
    if (back == 0) continue;

    const float power = sum(common_power(cycle, cycle, 0)) + 1e-30F;
    all += power;
    repeating = repeating + common_power(cycle, next, 0);
    for (const std::size_t shift : kShifts) {
      repeating = repeating - common_power(cycle, next, shift) * (1.0F / kShifts.size());
    }
    std::array<float, kBins + 1> common;
    for (std::size_t bin = 0; bin <= kBins; ++bin) common[bin] = sum(min(cycle[bin], next[bin]));
    for (std::size_t bin = 0; bin < kBins; ++bin) {
      const double slope = (common[bin + 1] - common[bin]) / power;
      cubes += slope * slope * slope;
      absolute_cubes += slope * slope * std::abs(slope);
    }
  }
  const float per_bin = 1.0F / static_cast<float>(kBins * std::max(count - 1, 1));
  return {repeating * per_bin, static_cast<float>(all) * per_bin,
          static_cast<float>(cubes / absolute_cubes)};
}

float latest_power(const RecentSound& sound) {
  constexpr double kLength = Spectra::kFrameLength;
  std::array<Lanes, Envelopes::kMostPoints> points;
  sound.envelopes().sample(sound.spectra().centre(0) - Spectra::kHop / 2.0 - kLength / 2,
                           kLength / points.size(), points);
  return sum(mean(points));
}

}  // namespace suavity
