#include "gst-plugin/publisher/clip_ring.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "proto/clip_limits.h"
#include "suavity/signal/decode.h"

namespace suavity::gst {
namespace {

/// Marks a sample that never arrived. No real one gets this value.
constexpr std::int16_t kLost = INT16_MIN;

std::int16_t quantise(float sample) {
  if (!std::isfinite(sample)) return kLost;
  return static_cast<std::int16_t>(std::lrint(std::clamp(sample * 32768, -32767.F, 32767.F)));
}

}  // namespace

void ClipRing::put(std::int16_t sample) {
  samples_[next_] = sample;
  if (++next_ < samples_.size()) return;
  next_ = 0;
  full_ = true;
}

void ClipRing::add(std::span<const std::byte> frames, const FrameLayout& layout,
                   int sample_rate_hz) {
  if (frames.empty()) return;
  const std::lock_guard lock(mutex_);
  if (std::exchange(interrupted_, false) || sample_rate_hz != sample_rate_hz_ ||
      hole_ >= samples_.size()) {
    samples_.resize(std::clamp<std::size_t>(std::lround(seconds_ * sample_rate_hz), 1,
                                            proto::kMaxClipBytes / proto::kClipSampleBytes));
    next_ = hole_ = 0;
    full_ = false;
    sample_rate_hz_ = sample_rate_hz;
  }
  for (; hole_ > 0; --hole_) put(kLost);

  const std::size_t stride = frame_bytes(layout);
  std::array<float, 512> block{};
  while (frames.size() >= stride) {
    const auto decoded = std::span(block).first(std::min(block.size(), frames.size() / stride));
    decode(frames.data(), layout, decoded);
    for (const float sample : decoded) put(quantise(sample));
    frames = frames.subspan(decoded.size() * stride);
  }
  added_at_ = std::chrono::steady_clock::now();
}

ClipRing::Copy ClipRing::copy() const {
  // The streaming thread waits for the mutex, so only plain copying is done with it.
  std::unique_lock lock(mutex_);
  const auto seam = samples_.begin() + static_cast<std::ptrdiff_t>(next_);
  std::vector<std::int16_t> samples;
  samples.reserve(samples_.size());
  if (full_) samples.assign(seam, samples_.end());
  samples.insert(samples.end(), samples_.begin(), seam);
  Copy result{{}, sample_rate_hz_, 0, std::chrono::steady_clock::now() - added_at_};
  lock.unlock();

  static_assert(std::endian::native == std::endian::little);
  result.lost_samples = std::ranges::count(samples, kLost);
  std::ranges::replace(samples, kLost, std::int16_t{0});
  if (!samples.empty()) {
    result.samples.assign(reinterpret_cast<const char*>(samples.data()),
                          samples.size() * proto::kClipSampleBytes);
  }
  return result;
}

}  // namespace suavity::gst
