#include "suavity/signature/impacts.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "suavity/signal/fft.h"
#include "suavity/signal/kernels.h"
#include "suavity/signature/decibels.h"
#include "suavity/signature/peaks.h"

namespace suavity {
namespace {

using Heights = std::array<float, kImpactBins>;

/// Slower impacts' teeth run together, and faster ones have no second tooth.
constexpr float kLeastRateBins = 2.5F / kImpactBinHz;
constexpr float kMostRateBins = kImpactBins / 2.0F - 2;
/// A comb fades out over this share of the range's ends, so that one which a change of speed brings
/// into the range does not appear at once.
constexpr float kFadeShare = 0.25F;
constexpr std::size_t kFloorReach = 40;
constexpr std::size_t kSeeds = 6;
constexpr int kMostTeeth = 16;
constexpr std::size_t kFirstTeeth = 5;
/// Chance makes one line, but not several in a row that are this share of its height.
constexpr float kLeastHeightShare = 0.7F;
/// About the power that white noise gives in each bin. A steady tone has an envelope that is all
/// but flat, on which ripples that nobody hears would stand high.
constexpr float kNoisePower = 50;

/// How high the highest of a thousand bins of noise stands above their median.
float chance_db(float spectra) { return 2 + 8 / std::sqrt(spectra); }

struct Comb {
  float spacing = 0;
  /// What its teeth have above half of chance, less what they lack. A comb with half the true
  /// spacing has gaps, and one with twice the spacing has fewer teeth.
  float score = 0;
  /// The median of the first teeth, which a line or two do not raise.
  float height_db = 0;
};

/// What a tooth between each bin and the next has above `base`. The last is beyond the spectrum.
Heights excess_of(const Heights& heights, float base) {
  Heights excess;
  for (std::size_t bin = 0; bin + 1 < kImpactBins; ++bin) {
    const float higher = heights[bin] > heights[bin + 1] ? heights[bin] : heights[bin + 1];
    excess[bin] = (higher > 0 ? higher : 0) - base;
  }
  excess.back() = 0;
  return excess;
}

int bin_of(float spacing, int tooth) {
  constexpr float kBeyond = kImpactBins - 1;
  const float place = spacing * static_cast<float>(tooth);
  return static_cast<int>(place < kBeyond ? place : kBeyond);
}

float score_of(const Heights& excess, float spacing) {
  // Teeth fall off, so the later ones say less.
  static const auto weights = [] {
    std::array<float, kMostTeeth> all;
    for (int i = 0; i < kMostTeeth; ++i) all[i] = 1 / std::sqrt(static_cast<float>(i + 1));
    return all;
  }();
  std::array<int, kMostTeeth> bins;
  for (int i = 0; i < kMostTeeth; ++i) bins[i] = bin_of(spacing, i + 1);
  std::array<float, 4> scores{};
#pragma GCC unroll 16
  for (int i = 0; i < kMostTeeth; ++i) scores[i % 4] += excess[bins[i]] * weights[i];
  return (scores[0] + scores[1]) + (scores[2] + scores[3]);
}

float height_of(const Heights& heights, float spacing) {
  BoundedVector<float, kFirstTeeth> first;
  for (int tooth = 1; !first.full(); ++tooth) {
    const int bin = bin_of(spacing, tooth);
    if (bin + 1 == std::ssize(heights)) break;
    first.push_back(std::max({heights[bin], heights[bin + 1], 0.0F}));
  }
  return quantile(first, 0.49);
}

/// The highest first, with places in bins.
std::array<Peak, kSeeds> highest_peaks(const Heights& heights, float chance) {
  constexpr std::size_t kStretch = 64;
  std::array<Peak, kSeeds> peaks{};
  for (std::size_t from = 0; from < kImpactBins; from += kStretch) {
    if (kernels::highest({&heights[from], kStretch}) < std::max(chance, peaks.back().db)) continue;
    const std::size_t end = std::min(from + kStretch, kImpactBins - 1);
    for (std::size_t bin = std::max<std::size_t>(from, 2); bin < end; ++bin) {
      const float db = heights[bin];
      if (db < chance || db <= peaks.back().db || db <= heights[bin - 1] || db < heights[bin + 1]) {
        continue;
      }
      const double offset = vertex(heights[bin - 1], db, heights[bin + 1]);
      peaks.back() = {static_cast<float>(static_cast<double>(bin) + offset), db};
      std::ranges::sort(peaks, std::greater{}, &Peak::db);
    }
  }
  return peaks;
}

/// Tries each of the highest peaks as each tooth of a comb.
Comb best_comb(const Heights& heights, float chance) {
  const std::array<Peak, kSeeds> seeds = highest_peaks(heights, chance);
  if (seeds.front().hz == 0) return {};
  const Heights excess = excess_of(heights, chance / 2);
  Comb best;
  for (const Peak& seed : seeds) {
    for (int tooth = 1; tooth <= kMostTeeth; ++tooth) {
      const float spacing = seed.hz / static_cast<float>(tooth);
      if (spacing < kLeastRateBins) break;
      if (spacing > kMostRateBins) continue;
      const float score = score_of(excess, spacing);
      if (score <= best.score) continue;
      const float height_db = height_of(heights, spacing);
      if (height_db >= kLeastHeightShare * chance) best = {spacing, score, height_db};
    }
  }
  return best;
}

void remove_comb(Heights& heights, float spacing) {
  for (int tooth = 1; spacing * static_cast<float>(tooth) < kImpactBins; ++tooth) {
    const float place = spacing * static_cast<float>(tooth);
    const float reach = 2 + 0.004F * place;
    const auto end = std::min(kImpactBins, static_cast<std::size_t>(place + reach) + 1);
    for (auto bin = static_cast<std::size_t>(std::lround(place - reach)); bin < end; ++bin) {
      heights[bin] = std::min(heights[bin], 0.0F);
    }
  }
}

}  // namespace

BoundedVector<Peak, kMaxImpactRates> find_impacts(std::span<const float> power, float spectra) {
  Heights heights;
  Heights floor;
  kernels::log2_above(power, kNoisePower, heights.data());
  running_median(heights, kFloorReach, floor);
  kernels::blend(heights, kDecibelsAnOctave, floor.data(), -kDecibelsAnOctave);

  BoundedVector<Peak, kMaxImpactRates> impacts;
  while (!impacts.full()) {
    const Comb comb = best_comb(heights, chance_db(spectra));
    if (comb.spacing == 0) break;
    remove_comb(heights, comb.spacing);
    const float inside = std::min(comb.spacing / kLeastRateBins, kMostRateBins / comb.spacing) - 1;
    const float db = comb.height_db * std::min(1.0F, inside / kFadeShare);
    impacts.push_back({quantised(comb.spacing * kImpactBinHz, 20), quantised(db, 2)});
  }
  static_assert(kMaxImpactRates == 2);
  if (impacts.full() && impacts[0].hz > impacts[1].hz) std::swap(impacts[0], impacts[1]);
  return impacts;
}

}  // namespace suavity
