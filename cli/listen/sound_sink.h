#pragma once

#include <chrono>
#include <optional>

#include "cli/audio/audio_block.h"
#include "common/times.h"

namespace suavity::cli {

/// The monotonic clock, which is also the running time of make_timed_pipeline().
inline std::chrono::nanoseconds monotonic_now() {
  return std::chrono::steady_clock::now().time_since_epoch();
}

/// Live sound that has passed the checks.
struct TimedBlock {
  AudioBlock sound;
  /// When its first frame was heard, by monotonic_now().
  std::chrono::nanoseconds start{0};
  /// It does not follow the last block: what lies between their times is lost.
  bool after_break = false;
  /// The same moment by the sender's clock, if the sender has just told it. The epoch withdraws
  /// what it told before.
  std::optional<common::Time> sender_time;
};

/// Where a microphone's sound goes: to be scored, or to be tried.
class SoundSink {
 public:
  virtual ~SoundSink() = default;

  /// The fewest channels that the sound must have.
  virtual int channels() const = 0;
  /// One thread at a time calls it. Throws std::runtime_error.
  virtual void take(const TimedBlock& block) = 0;
};

}  // namespace suavity::cli
