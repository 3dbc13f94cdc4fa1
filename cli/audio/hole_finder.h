#pragma once

#include <algorithm>
#include <chrono>
#include <utility>

namespace suavity::cli {

/// The most that a sound's clock is taken to differ from another, as one part in so many. Cheap
/// senders are off by one in 500.
inline constexpr int kPoorestClock = 300;

/// Tells missing sound from timestamps that merely wobble, step or drift, in files and in RTP.
///
/// It adds up how far the timestamps run ahead of the samples, and lets that sum leak away as fast
/// as a poor clock could add to it. What passes a threshold is a hole. A step back cannot be loss,
/// so it shows how much the timestamps wobble, and raises the threshold for a while.
class HoleFinder {
 public:
  using nanoseconds = std::chrono::nanoseconds;

  /// A piece of sound lasted `duration`, and the next is stamped `step` after its end.
  /// Returns the hole between them.
  nanoseconds hole(nanoseconds duration, nanoseconds step) {
    const nanoseconds leak = duration / kPoorestClock;
    wobble_ = std::clamp(std::max(wobble_ - leak, -step), nanoseconds{0}, kLargestWobble);
    ahead_ = std::max(ahead_ - std::clamp(ahead_, -leak, leak) + step, -kLargestWobble);
    return ahead_ > kLargestStep + 2 * wobble_ ? std::exchange(ahead_, {}) : nanoseconds{0};
  }

 private:
  /// Above the 10 ms by which senders correct their clocks, and below a usual packet's 20 ms.
  static constexpr nanoseconds kLargestStep = std::chrono::milliseconds(15);
  static constexpr nanoseconds kLargestWobble = std::chrono::milliseconds(200);

  nanoseconds ahead_{0};
  nanoseconds wobble_{0};
};

}  // namespace suavity::cli
