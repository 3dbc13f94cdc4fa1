#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "suavity/signal/samples.h"

namespace suavity::gst {

/// The last seconds of one channel, in 16 bits at their own rate and level. One thread adds to it,
/// and any may take a copy.
class ClipRing {
 public:
  struct Copy {
    /// Little-endian, the oldest first.
    std::string samples;
    int sample_rate_hz = 0;
    std::uint32_t lost_samples = 0;
    /// Since the last sample was added.
    std::chrono::nanoseconds age{0};
  };

  explicit ClipRing(double seconds) : seconds_(seconds) {}

  double seconds() const { return seconds_; }

  /// Whole frames.
  void add(std::span<const std::byte> frames, const FrameLayout& layout, int sample_rate_hz);
  /// Sound that never arrived. It becomes silence if more sound follows.
  void skip(std::uint64_t frames) { hole_ += frames; }
  /// What comes next does not follow from what is kept, and replaces it.
  void interrupt() { interrupted_ = true; }

  Copy copy() const;

 private:
  void put(std::int16_t sample);

  const double seconds_;
  // Only for the thread that adds.
  std::uint64_t hole_ = 0;
  bool interrupted_ = true;

  mutable std::mutex mutex_;
  std::vector<std::int16_t> samples_;
  std::size_t next_ = 0;
  bool full_ = false;
  int sample_rate_hz_ = 0;
  std::chrono::steady_clock::time_point added_at_;
};

}  // namespace suavity::gst
