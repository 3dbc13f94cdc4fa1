#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>

#include "suavity/signal/samples.h"

namespace suavity::cli {

/// Decoded sound in whole interleaved frames, with the channels in the source's own order. Every
/// file and every microphone comes down to these.
struct AudioBlock {
  std::span<const std::byte> frames;
  /// Its `channel` is 0.
  FrameLayout layout;
  int sample_rate_hz = 0;
  /// The frames that are missing just before these.
  std::uint64_t lost_before = 0;
  /// The rate that the sound had before it was resampled; 0 if it was not.
  int resampled_from_hz = 0;
  /// Its encoding stores the channels as surround sound, so they may not be the recorder's inputs.
  bool surround = false;

  std::size_t count() const { return frames.size() / frame_bytes(layout); }
};

inline constexpr const char* kSurroundWarning =
    "its channels are stored as surround sound, which encoders reorder, mix and filter, so a "
    "channel may not be the recorder's input of that number; use plain samples or FLAC";

/// The block is valid only during the call.
using BlockHandler = std::function<void(const AudioBlock&)>;

/// To the nearest nanosecond, for up to centuries of sound.
inline std::chrono::nanoseconds duration_of(std::int64_t frames, int rate_hz) {
  return std::chrono::seconds(frames / rate_hz) +
         std::chrono::nanoseconds((frames % rate_hz * std::nano::den + rate_hz / 2) / rate_hz);
}

/// To the nearest frame. `time` is not negative.
inline std::uint64_t frames_in(std::chrono::nanoseconds time, int rate_hz) {
  return time.count() / std::nano::den * rate_hz +
         (time.count() % std::nano::den * rate_hz + std::nano::den / 2) / std::nano::den;
}

}  // namespace suavity::cli
