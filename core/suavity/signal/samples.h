#pragma once

#include <bit>
#include <cstddef>

namespace suavity {

inline constexpr int kMinSampleRateHz = 1000;
inline constexpr int kMaxSampleRateHz = 768000;
inline constexpr int kMaxChannels = 64;

/// kS24 fills three bytes; kS24In32 is the low three of four.
enum class SampleType { kS16, kS24, kS24In32, kS32, kF32, kF64 };

/// Where one channel's samples lie in interleaved frames.
struct FrameLayout {
  SampleType type = SampleType::kF32;
  std::endian byte_order = std::endian::native;
  int channels = 1;
  /// The channel to read, from 0.
  int channel = 0;
};

std::size_t sample_bytes(SampleType type);
std::size_t frame_bytes(const FrameLayout& layout);

}  // namespace suavity
