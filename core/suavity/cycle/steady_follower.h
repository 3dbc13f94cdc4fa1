#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/cycle/follower.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

/// Whether the frame of this age is clear of dropouts, but for its faint ends.
bool is_intact(const RecentSound& sound, std::size_t age);

/// Follows a machine that shows its speed but not where its cycles start. The speed is measured
/// once a frame, and the cycles are laid end to end.
class SteadyFollower : public Follower {
 public:
  /// The frames that such a sound must last before it is taken up, about 0.85 s.
  static constexpr std::size_t kFrames = 7;

  /// Follows those frames and appends their cycles. Returns false, and appends none, if they do
  /// not bear the machine out.
  bool start(std::vector<CycleSpan>& cycles);

  void advance(bool ending, std::vector<CycleSpan>& cycles) final;
  double period() const final { return period_; }
  double doubt() const final;

 protected:
  explicit SteadyFollower(const RecentSound& sound) : sound_(sound) {}

  struct Speed {
    double period = 0;
    float match = 0;
  };
  /// Nothing if the machine is not heard in the frame.
  virtual std::optional<Speed> measure(std::span<const float> frame) = 0;
  /// Called instead for a frame that was lost.
  virtual void coast() {}

 private:
  void cut_until(double end, std::size_t age, std::vector<CycleSpan>& cycles);

  const RecentSound& sound_;
  double period_ = 0;
  float match_ = 0;
  /// The middle of the last frame followed.
  double followed_ = 0;
  double next_start_ = 0;
  double misses_ = 0;
};

}  // namespace suavity
