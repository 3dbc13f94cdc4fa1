#include "suavity/signal/resampler.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "suavity/signal/kernels.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

using kernels::kFrameSamples;

/// Odd rates get the nearest of this many phases, which leaves errors near -60 dB.
constexpr std::uint32_t kMostPhases = 320;
/// A Kaiser window for 70 dB, and the taps that it needs times the transition's share of the rate.
constexpr double kKaiserBeta = 6.76;
constexpr double kTapsByTransition = 4.25;

/// The filter's delay at 8 kHz is just under this, and every faster rate is given the same. Then
/// the analysis sees the same samples whatever the rate, and makes the same close calls.
constexpr std::uint64_t kDelay = 64;

std::size_t taps_for(int rate_hz) {
  // Aliases and images may fall anywhere above the highest note.
  const double lower_rate_hz = std::min(rate_hz, kAnalysisRateHz);
  const double transition_hz = std::max(lower_rate_hz - 2 * kHighestNoteHz, 0.09 * lower_rate_hz);
  const double taps = kTapsByTransition * rate_hz / transition_hz;
  return kernels::kPadding * static_cast<std::size_t>(std::ceil(taps / kernels::kPadding));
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

}  // namespace

Resampler::Resampler(int source_rate_hz, std::size_t longest_block)
    : source_rate_hz_(source_rate_hz),
      up_(kAnalysisRateHz / std::gcd(source_rate_hz, kAnalysisRateHz)),
      down_(source_rate_hz / std::gcd(source_rate_hz, kAnalysisRateHz)),
      phases_(std::min(up_, kMostPhases)),
      taps_(taps_for(source_rate_hz)),
      output_(longest_block * up_ / down_ + 2 * kBlock) {
  // Each row starts a cache line, which saves the widest loads from crossing one.
  coefficients_.reserve(phases_ * taps_ + kernels::kPadding);
  const std::size_t first =
      -reinterpret_cast<std::uintptr_t>(coefficients_.data()) / sizeof(float) % kernels::kPadding;
  coefficients_.resize(first);
  design_filter();
  // In steps of 1/up_ of an input sample.
  const std::uint64_t own_delay = taps_ / 2 * up_;
  const std::uint64_t padding = std::max(kDelay * down_, own_delay) - own_delay;
  padding_ = (padding + up_ - 1) / up_;
  for (std::uint64_t n = 0; n < up_ + output_.size(); ++n) {
    const std::uint64_t place = n * down_ + padding_ * up_ - padding;
    sample_offsets_.push_back(static_cast<std::uint32_t>(place / up_));
    coefficient_offsets_.push_back(
        static_cast<std::uint32_t>(first + place % up_ * phases_ / up_ * taps_));
  }
}

void Resampler::design_filter() {
  const double cutoff = std::min(1.0, static_cast<double>(kAnalysisRateHz) / source_rate_hz_);
  const double half = static_cast<double>(taps_) / 2;
  std::vector<double> row(taps_);
  for (std::uint32_t phase = 0; phase < phases_; ++phase) {
    for (std::size_t tap = 0; tap < taps_; ++tap) {
      const double distance =
          static_cast<double>(tap) + 1 - half - static_cast<double>(phase) / phases_;
      const double angle = std::numbers::pi * cutoff * distance;
      const double taper = std::sqrt(std::max(0.0, 1 - distance * distance / (half * half)));
      row[tap] = (angle == 0 ? 1 : std::sin(angle) / angle) * bessel_i0(kKaiserBeta * taper);
    }
    // With unequal gains the phases would turn a DC offset into a tone.
    const double gain = std::accumulate(row.begin(), row.end(), 0.0);
    for (const double value : row) coefficients_.push_back(static_cast<float>(value / gain));
  }
}

std::span<const float> Resampler::process(std::span<const float> block) {
  std::copy(output_.data() + given_, output_.data() + made_, output_.data());
  made_ -= given_;

  const std::int64_t available = consumed_ + std::ssize(block);
  const auto end = static_cast<std::uint32_t>((available * up_ + down_ - 1) / down_);
  const std::uint32_t count = end - next_;
  kernels::polyphase(block.data() + 1 - taps_ - padding_, consumed_, &sample_offsets_[next_],
                     coefficients_.data(), &coefficient_offsets_[next_], taps_,
                     {&output_[made_], count});
  made_ += count;
  next_ = end % up_;
  consumed_ = available - static_cast<std::int64_t>(end / up_) * down_;

  given_ = made_ - made_ % kBlock;
  for (std::size_t at = 0; at < given_; at += kBlock) remove_offset({&output_[at], kBlock});
  return {output_.data(), given_};
}

/// A 3 Hz high-pass whose estimate moves once a frame, so that the loop can be vectorised.
void Resampler::remove_offset(std::span<float> samples) {
  constexpr float kGain = 2 * std::numbers::pi_v<float> * 3 / kAnalysisRateHz;
  if (!offset_known_) {
    offset_ = kernels::moments(samples, 0, 1).sum / static_cast<float>(samples.size());
    offset_known_ = true;
  }
  float offset = std::abs(offset_) < 1e-15F ? 0 : offset_;
  for (std::size_t at = 0; at < samples.size(); at += kFrameSamples) {
    float* x = &samples[at];
    const float total = ((x[0] + x[4]) + (x[1] + x[5])) + ((x[2] + x[6]) + (x[3] + x[7]));
    for (std::size_t i = 0; i < kFrameSamples; ++i) x[i] -= offset;
    offset = offset * (1 - kGain * kFrameSamples) + kGain * total;
  }
  offset_ = offset;
}

}  // namespace suavity
