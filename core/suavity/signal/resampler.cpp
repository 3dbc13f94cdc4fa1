#include "suavity/signal/resampler.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>

#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/kernels.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

using kernels::kFrameSamples;

constexpr std::int64_t kGroup = kernels::kPadding;
constexpr std::int64_t kGroupsInBlock = kBlock / kGroup;
/// Odd rates are rounded down to one of this many phases, which leaves errors near -60 dB. Above 48
/// kHz a sample is shorter, and fewer do as well.
constexpr std::int64_t kMostPhases = 320;
/// A Kaiser window for 70 dB, and the taps that it needs times the transition's share of the rate.
constexpr double kKaiserBeta = 6.76;
constexpr double kTapsByTransition = 4.25;

/// The filter's delay at 8 kHz is just under this, and every faster rate is given the same. Then
/// the analysis sees the same samples whatever the rate, and makes the same close calls.
constexpr std::int64_t kDelay = 64;

std::int64_t taps_for(int rate_hz) {
  // Aliases and images may fall anywhere above the highest note.
  const double lower_rate_hz = std::min(rate_hz, kAnalysisRateHz);
  const double transition_hz = std::max(lower_rate_hz - 2 * kHighestNoteHz, 0.09 * lower_rate_hz);
  const double taps = kTapsByTransition * rate_hz / transition_hz;
  return kGroup * static_cast<std::int64_t>(std::ceil(taps / kGroup));
}

/// By its power series. std::cyl_bessel_i would take a quarter of a short file's time.
double bessel_i0(double x) {
  double sum = 1;
  double term = 1;
  for (int k = 1; term > 1e-17 * sum; ++k) {
    term *= x * x / (4 * k * k);
    sum += term;
  }
  return sum;
}

/// The weights for an output that lies this share of a sample after the last of their first half.
void design_phase(double cutoff, double lateness, std::span<double> taps) {
  const double half = static_cast<double>(taps.size()) / 2;
  for (std::size_t tap = 0; tap < taps.size(); ++tap) {
    const double distance = static_cast<double>(tap) + 1 - half - lateness;
    const double angle = std::numbers::pi * cutoff * distance;
    const double taper = std::sqrt(std::max(0.0, 1 - distance * distance / (half * half)));
    taps[tap] = (angle == 0 ? 1 : std::sin(angle) / angle) * bessel_i0(kKaiserBeta * taper);
  }
  // With unequal gains the phases would turn a DC offset into a tone.
  const double gain = std::accumulate(taps.begin(), taps.end(), 0.0);
  for (double& tap : taps) tap /= gain;
}

std::int64_t wrapped(std::int64_t value, std::int64_t period) {
  return (value % period + period) % period;
}

}  // namespace

Resampler::Resampler(int source_rate_hz, std::size_t longest_block)
    : source_rate_hz_(source_rate_hz),
      up_(kAnalysisRateHz / std::gcd(source_rate_hz, kAnalysisRateHz)),
      down_(source_rate_hz / std::gcd(source_rate_hz, kAnalysisRateHz)),
      pattern_(up_ / std::gcd(up_, kGroup)),
      taps_(taps_for(source_rate_hz)),
      delay_(std::max(kDelay * down_, taps_ / 2 * up_)),
      lookback_((kGroupsInBlock * kGroup * down_ + delay_) / up_ + taps_ / 2 + 1),
      filters_(std::min({pattern_, kMostPhases, kMostPhases * 48000 / source_rate_hz})),
      output_(longest_block * up_ / down_ + 2 * kBlock) {
  design_filters();
}

void Resampler::design_filters() {
  const double cutoff = std::min(1.0, static_cast<double>(kAnalysisRateHz) / source_rate_hz_);
  const std::int64_t phases = std::ssize(filters_);
  const std::int64_t rows = taps_ + (kGroup - 1) * down_ / up_ + 1;
  weights_.resize(phases * rows * kGroup);
  // Times are `phases` times finer here. No group starts before the earliest.
  const std::int64_t sample = up_ * phases;
  const std::int64_t earliest = wrapped(-delay_, up_ / pattern_) * phases;
  std::vector<double> taps(taps_);
  for (std::int64_t phase = 0; phase < phases; ++phase) {
    kernels::GroupFilter& filter = filters_[phase];
    float* weights = &weights_[phase * rows * kGroup];
    filter.weights = weights;
    filter.taps = static_cast<std::uint32_t>(taps_);
    for (std::int64_t output = 0; output < kGroup; ++output) {
      const std::int64_t time = earliest + phase * up_ + output * down_ * phases;
      const std::int64_t first = time / sample;
      filter.first_rows[output] = static_cast<std::uint32_t>(first);
      design_phase(cutoff, static_cast<double>(time % sample) / static_cast<double>(sample), taps);
      for (std::int64_t tap = 0; tap < taps_; ++tap) {
        weights[(first + tap) * kGroup + output] = static_cast<float>(taps[tap]);
      }
    }
  }
}

void Resampler::make_block(const float* samples, float* out) {
  // Groups that are a pattern apart have the same filter.
  for (std::int64_t group = 0; group < std::min(pattern_, kGroupsInBlock); ++group) {
    const std::int64_t time = next_ + group * kGroup * down_ - delay_;
    const std::int64_t lateness = wrapped(time, up_);
    const std::int64_t phase = lateness / (up_ / pattern_) * std::ssize(filters_) / pattern_;
    kernels::filter_groups(filters_[phase], samples + (time - lateness) / up_ + 1 - taps_ / 2,
                           pattern_ * kGroup * down_ / up_, out + group * kGroup, pattern_ * kGroup,
                           (kGroupsInBlock - group + pattern_ - 1) / pattern_);
  }
}

std::span<const float> Resampler::process(std::span<const float> block) {
  constexpr std::int64_t kOutputs = kBlock;
  const std::int64_t end = std::ssize(block) * up_;
  std::size_t made = 0;
  for (; next_ + (kOutputs - 1) * down_ < end; next_ += kOutputs * down_, made += kBlock) {
    make_block(block.data(), &output_[made]);
    remove_offset({&output_[made], kBlock});
  }
  next_ -= end;
  return {output_.data(), made};
}

/// A 3 Hz high-pass whose estimate moves once a frame, so that the loop can be vectorised.
void Resampler::remove_offset(std::span<float> samples) {
  constexpr float kGain = 2 * std::numbers::pi_v<float> * 3 / kAnalysisRateHz;
  if (!offset_known_) {
    offset_ = kernels::total(samples) / static_cast<float>(samples.size());
    offset_known_ = true;
  }
  constexpr float kKeep = 1 - kGain * kFrameSamples;
  static_assert(kFrameSamples == kLanes);
  const std::span frames(reinterpret_cast<Lanes*>(samples.data()), kBlock / kFrameSamples);
  std::array<float, kBlock / kFrameSamples> rises;
  kernels::mix(frames, all_lanes(kGain), rises.data());
  float offset = std::abs(offset_) < 1e-15F ? 0 : offset_;
  // Two frames at a time, so that the second need not wait for the first.
  for (std::size_t t = 0; t < frames.size(); t += 2) {
    frames[t] = frames[t] + -offset;
    frames[t + 1] = frames[t + 1] + -(offset * kKeep + rises[t]);
    offset = offset * (kKeep * kKeep) + (rises[t] * kKeep + rises[t + 1]);
  }
  offset_ = offset;
}

}  // namespace suavity
