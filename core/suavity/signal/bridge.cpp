#include "suavity/signal/bridge.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

constexpr std::size_t kLongestLookback = 1024;

}  // namespace

Bridge::Bridge(int sample_rate_hz)
    : lookback_(std::clamp<std::size_t>(sample_rate_hz / 50, 256, kLongestLookback)),
      fade_length_(std::max(1, sample_rate_hz / 2000)),
      longest_prediction_(sample_rate_hz / 25) {}

void Bridge::fill(std::span<float> block) {
  for (float& sample : block) {
    if (std::isnan(sample)) {
      if (!busy()) fit(&sample);
      sample = predict();
      fade_left_ = fade_length_;
    } else if (busy()) {
      const float share = static_cast<float>(fade_left_--) / static_cast<float>(fade_length_ + 1);
      sample += share * share * (3 - 2 * share) * (predict() - sample);
    }
  }
}

/// The Levinson-Durbin recursion on the sound just before the hole.
void Bridge::fit(const float* hole) {
  const std::span<const float> past(hole - lookback_, lookback_);
  const auto length = static_cast<float>(lookback_);
  mean_ = kernels::total(past) / length;
  std::array<float, kLongestLookback + kOrder> tapered{};
  for (std::size_t i = 0; i < lookback_; ++i) {
    const float place = (static_cast<float>(i) + 0.5F) / length;
    const float arch = 4 * place * (1 - place);
    tapered[i] = (past[i] - mean_) * arch * arch;
  }
  std::array<double, kOrder + 1> correlation{};
  for (std::size_t lag = 0; lag <= kOrder; ++lag) {
    correlation[lag] = kernels::dot({tapered.data(), lookback_}, &tapered[lag]);
  }

  std::array<double, kOrder> weights{};
  // The added floor keeps rounding errors from making the predictor unstable.
  double error = correlation[0] * (1 + 1e-5) + 1e-30;
  for (std::size_t order = 0; order < kOrder; ++order) {
    double reflection = correlation[order + 1];
    for (std::size_t i = 0; i < order; ++i) reflection -= weights[i] * correlation[order - i];
    reflection /= error;
    if (!(std::abs(reflection) < 1)) break;
    const auto before = weights;
    for (std::size_t i = 0; i < order; ++i) weights[i] -= reflection * before[order - 1 - i];
    weights[order] = reflection;
    error *= 1 - reflection * reflection;
  }
  for (std::size_t i = 0; i < kOrder; ++i) {
    weights_[i] = static_cast<float>(weights[kOrder - 1 - i]);
    recent_[i] = past[lookback_ - kOrder + i] - mean_;
  }
  predicted_ = 0;
}

float Bridge::predict() {
  if (predicted_ == longest_prediction_) return mean_;
  float next = kernels::dot(weights_, recent_.data());
  if (std::abs(next) < 1e-12F) next = 0;
  std::shift_left(recent_.begin(), recent_.end(), 1);
  recent_.back() = next;
  const float age = static_cast<float>(++predicted_) / static_cast<float>(longest_prediction_);
  return mean_ + next * (1 - age * age);
}

}  // namespace suavity
