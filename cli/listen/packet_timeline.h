#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>

namespace suavity::cli {

/// Times RTP packets by the sender's count of samples, and steers that gently to their arrival.
///
/// The jitter buffer's own times jump when packets come over a second late. The element would take
/// that for a hole, though a stalled network or a busy computer has only held them up.
class PacketTimeline {
 public:
  using nanoseconds = std::chrono::nanoseconds;

  explicit PacketTimeline(int rate_hz) : rate_hz_(rate_hz) {}

  /// `given` is the jitter buffer's time for the packet.
  nanoseconds place(std::uint32_t sender, std::uint32_t timestamp, nanoseconds given) {
    nanoseconds placed = given;
    if (last_ && last_->sender == sender) {
      const std::int64_t frames = static_cast<std::int32_t>(timestamp - last_->timestamp);
      const nanoseconds step(frames * std::nano::den / rate_hz_);
      const nanoseconds counted = last_->placed + step;
      // Sound cannot come before it is made, so a count that says so has started anew.
      if (step >= -kSlack && counted <= given + kSlack) {
        const nanoseconds most = std::clamp(step, {}, kLongestPacket) / kSteering;
        placed = counted + std::clamp(given - counted, -most, most);
      }
    }
    placed = std::max(placed, {});
    last_ = {sender, timestamp, placed};
    return placed;
  }

 private:
  static constexpr nanoseconds kSlack = std::chrono::seconds(1);
  static constexpr nanoseconds kLongestPacket = std::chrono::milliseconds(200);
  /// One part in so many: faster than a poor clock drifts, yet it hardly alters a hole's length.
  static constexpr int kSteering = 200;

  struct Placed {
    std::uint32_t sender;
    std::uint32_t timestamp;
    nanoseconds placed;
  };

  int rate_hz_;
  std::optional<Placed> last_;
};

}  // namespace suavity::cli
