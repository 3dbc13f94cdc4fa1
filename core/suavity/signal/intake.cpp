#include "suavity/signal/intake.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// Within a few steps of 16-bit full scale, since converters and dither seldom reach it exactly.
constexpr float kClipped = 0.999F;
/// Sound that goes beyond this is in floats with headroom, and passes full scale unharmed.
constexpr float kBeyondFullScale = 1.001F;
/// Floats may exceed full scale. Within these bounds no power overflows or becomes denormal.
constexpr float kLargest = 65536;
constexpr float kSmallest = 1e-12F;

/// The samples in flat tops, which is how clipping shows where full scale is no limit. Two equal
/// samples may lie either side of a smooth peak, so it takes three.
std::uint64_t count_flat_tops(std::span<const float> block, float peak) {
  std::uint64_t count = 0;
  std::uint64_t run = 0;
  for (const float sample : block) {
    run = std::abs(sample) == peak ? run + 1 : 0;
    if (run >= 3) count += run == 3 ? 3 : 1;
  }
  return count;
}

std::uint64_t count_clipped(std::span<const float> block, float peak) {
  if (peak < kClipped) return 0;
  return peak > kBeyondFullScale ? count_flat_tops(block, peak)
                                 : kernels::count_from(block, kClipped);
}

}  // namespace

Tally& Tally::operator+=(const Tally& other) {
  received += other.received;
  lost += other.lost;
  clipped += other.clipped;
  sum += other.sum;
  sum_of_squares += other.sum_of_squares;
  return *this;
}

double Tally::power() const {
  const auto count = static_cast<double>(std::max<std::uint64_t>(received, 1));
  return std::max(0.0, (sum_of_squares - sum * sum / count) / count);
}

double Tally::received_share() const {
  return received == 0 ? 0 : static_cast<double>(received) / static_cast<double>(received + lost);
}

Intake::Intake(int sample_rate_hz)
    : block_size_(kernels::kPadding * ((sample_rate_hz + 749) / 750)),  // About 21 ms.
      bridge_(sample_rate_hz),
      resampler_(sample_rate_hz, block_size_),
      lookback_(kernels::padded(std::max(bridge_.lookback(), resampler_.lookback()))),
      buffer_(lookback_ + 4 * block_size_),
      start_(lookback_) {}

std::span<float> Intake::room() {
  if (start_ + block_size_ > buffer_.size()) {
    std::copy_n(&buffer_[start_ - lookback_], lookback_, buffer_.begin());
    start_ = lookback_;
  }
  return {buffer_.data() + start_ + filled_, block_size_ - filled_};
}

Intake::Block Intake::take() {
  if (filled_ == 0) return {};
  const std::span<float> block(&buffer_[start_], filled_);
  const Tally tally = measure(block);
  if (!started_) {
    // Starting from zero would turn a DC offset into a knock.
    std::fill_n(&buffer_[start_ - lookback_], lookback_, std::isnan(block[0]) ? 0 : block[0]);
    resampler_.forget_offset();
    started_ = true;
  }
  if (tally.lost > 0 || bridge_.busy()) bridge_.fill(block);
  const std::span<const float> sound = resampler_.process(block);
  start_ += std::exchange(filled_, 0);
  return {tally, sound, block};
}

std::span<const float> Intake::drain() {
  for (;;) {
    std::fill_n(room().begin(), kernels::kPadding, std::numeric_limits<float>::quiet_NaN());
    wrote(kernels::kPadding);
    if (const Block block = take(); !block.sound.empty()) return block.sound;
  }
}

Tally Intake::measure(std::span<float> block) {
  // Summing about one of the samples keeps a quiet sound's power on top of a large offset.
  const double pivot = std::abs(block[0]) < kSmallest ? 0 : block[0];
  const auto moments = kernels::flush_and_measure(block, kSmallest, static_cast<float>(pivot));
  if (std::isfinite(moments.sum) && moments.peak <= kLargest) {
    const auto count = static_cast<double>(block.size());
    return {block.size(), 0, count_clipped(block, moments.peak), moments.sum + count * pivot,
            moments.sum_of_squares + pivot * (2.0 * moments.sum + count * pivot)};
  }
  Tally tally;
  float peak = 0;
  for (float& sample : block) {
    if (!std::isfinite(sample)) {
      sample = std::numeric_limits<float>::quiet_NaN();
      ++tally.lost;
      continue;
    }
    sample = std::clamp(sample, -kLargest, kLargest);
    peak = std::max(peak, std::abs(sample));
    ++tally.received;
    tally.sum += sample;
    tally.sum_of_squares += static_cast<double>(sample) * sample;
  }
  tally.clipped = count_clipped(block, peak);
  return tally;
}

}  // namespace suavity
