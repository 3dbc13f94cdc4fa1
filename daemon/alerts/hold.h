#pragma once

#include <cstdint>
#include <vector>

namespace suavity::daemon {

/// Decides when readings have contradicted a rule's verdict for long enough to change it. It adds
/// up the sound that was heard, so that neither a gap nor a clock's jump fills it.
class Hold {
 public:
  /// Takes `covered_ns` of sound that began at `start_ns`. True when this sound is `contrary`,
  /// `hold_ns` have been heard since the first that was, and `share` of the last `hold_ns` were.
  /// Give the same `hold_ns` and `share` each time.
  bool add(bool contrary, std::int64_t start_ns, std::int64_t covered_ns, std::int64_t hold_ns,
           double share);

  /// When the contrary sound that still counts began.
  [[nodiscard]] std::int64_t since_ns() const;

 private:
  struct Slot {
    std::int64_t contrary_ns = 0;
    std::int64_t since_ns = 0;
  };

  /// Since the first contrary sound. -1: there is none.
  std::int64_t heard_ns_ = -1;
  std::int64_t since_ns_ = 0;
  /// For a share below 1, a sliding window over the last hold: a ring, whose newest slot has
  /// `room_ns_` left.
  std::vector<Slot> slots_;
  std::size_t newest_ = 0;
  std::int64_t room_ns_ = 0;
  std::int64_t contrary_ns_ = 0;
};

}  // namespace suavity::daemon
