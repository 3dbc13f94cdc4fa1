#include "suavity/baseline/calibration.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

/// What is known of a check before anything is measured.
struct Prior {
  /// The least that is typical: what little more than the least spreads give.
  float typical;
  /// What the logarithm of the result varies by.
  float deviation;
  /// Checks of one kind look at the same features.
  int kind;
  /// Whether a passing sound, such as a puff of air, moves it.
  bool passing = true;
};

/// In the order of Check.
constexpr std::array<Prior, kChecks> kPriors{{{0.7F, 0.3F, 0},
                                              {1.7F, 0.3F, 0},
                                              {0.7F, 0.3F, 1},
                                              {1.7F, 0.3F, 1},
                                              {0.7F, 0.3F, 2},
                                              {1.5F, 0.3F, 2},
                                              {0.08F, 0.375F, 3},
                                              {1, 0.25F, 3},
                                              {1.5F, 0.3F, 4, false},
                                              {2, 0.3F, 5, false},
                                              {0.9F, 0.3F, 6}}};
constexpr std::size_t kKinds = 7;
/// The kinds add up by this norm: between independent evidence, at 2, and the highest alone.
constexpr float kNorm = 2.5F;

/// The number of stretches that the priors are worth, and the share of them that always counts.
constexpr float kPriorWeight = 16;
constexpr float kLeastPriorShare = 0.85F;
/// Drift 2 lies at least so many deviations above what is typical. That grows by a half for as few
/// stretches as the next.
constexpr float kLimitDeviations = 3.3F;
constexpr float kFewStretches = 6;
/// A passing sound is a larger part of a short signature, which so needs a higher limit.
constexpr float kFullSeconds = 10;
constexpr float kShortnessPower = 0.25F;
/// A hall has more surprises than a normal distribution. So the limit also lies this factor above
/// this share of the results, though never more than the last factor further out for it.
constexpr float kSurpriseMargin = 1.5F;
constexpr double kCoveredShare = 0.99;
constexpr float kMostWidening = 2;

/// By quantiles, so that one odd stretch among those learned does not make the baseline deaf.
Calibration calibrate_one(std::vector<float> results, const Prior& prior, float stretches,
                          float seconds) {
  if (results.empty()) results.push_back(0);
  const float typical = std::max(median(results), prior.typical);
  // A normal distribution has 84 % below one deviation.
  const float measured = std::log(std::max(quantile(results, 0.84), typical) / typical);
  const float weight = (stretches - 1) / (stretches - 1 + kPriorWeight);
  const float deviation =
      std::max(std::lerp(prior.deviation, measured, weight), kLeastPriorShare * prior.deviation);
  const float margin = kLimitDeviations * (1 + 1 / (1 + std::pow(stretches / kFewStretches, 2.0F)));
  const float shortness = prior.passing ? std::max(1.0F, kFullSeconds / seconds) : 1;
  const float limit = typical * std::exp(margin * deviation) * std::pow(shortness, kShortnessPower);
  const double share = std::min(kCoveredShare, 1 - 1.5 / (stretches + 1));
  return {typical,
          std::clamp(kSurpriseMargin * quantile(results, share), limit, kMostWidening * limit)};
}

}  // namespace

Calibrations calibrate(std::span<const Results> held_out, float stretches, float seconds) {
  Calibrations calibrations;
  std::vector<float> values(held_out.size());
  for (std::size_t check = 0; check < kChecks; ++check) {
    std::ranges::transform(held_out, values.begin(),
                           [&](const Results& one) { return one[check]; });
    calibrations[check] = calibrate_one(values, kPriors[check], stretches, seconds);
  }
  return calibrations;
}

// Results vary by factors rather than by amounts, so the scale from 1 to 2 is logarithmic.
Results drifts_of(const Results& results, const Calibrations& calibrations) {
  Results drifts{};
  for (std::size_t check = 0; check < kChecks; ++check) {
    const auto& [typical, limit] = calibrations[check];
    const float ratio = results[check] / typical;
    drifts[check] = ratio <= 1 ? ratio : 1 + std::log(ratio) / std::log(limit / typical);
    if (results[check] > limit) drifts[check] = 2 * results[check] / limit;
  }
  return drifts;
}

float combined(const Results& drifts) {
  std::array<float, kKinds> excess{};
  for (std::size_t check = 0; check < kChecks; ++check) {
    float& most = excess[kPriors[check].kind];
    most = std::max(most, drifts[check] - 1);
  }
  float sum = 0;
  for (const float one : excess) sum += std::pow(one, kNorm);
  return sum > 0 ? 1 + std::pow(sum, 1 / kNorm) : std::ranges::max(drifts);
}

}  // namespace suavity
