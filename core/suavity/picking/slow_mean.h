#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace suavity {

/// Steadies a mean over the recent cycles. What is picked from that mean would waver with its
/// noise, so a slow mean follows it eight times as slowly. It is dragged along once it is
/// further off than noise explains, and so shows a real change as soon as the recent mean does.
class SlowMean {
 public:
  /// Counts a cycle into the recent mean.
  void count() {
    ++cycles_;
    ++since_;
  }

  /// The gain for follow(), after the cycles since the last call.
  float take_gain(int memory) {
    const std::int64_t beyond = cycles_ - memory;
    const float gain = beyond < since_
                           ? 1
                           : static_cast<float>(since_) /
                                 static_cast<float>(std::min<std::int64_t>(cycles_, 8 * memory));
    since_ = 0;
    return gain;
  }

  /// The ratio that noise explains, for values with this variance over their squared mean.
  static float leeway(float relative_variance, int memory) {
    return 1.02F + 4 * std::sqrt(relative_variance / static_cast<float>(2 * memory));
  }

  /// For a value, or for lanes of them.
  template <typename T>
  static T follow(const T& slow, const T& recent, float gain, const T& leeway) {
    using std::max, std::min;
    return min(max(slow + (recent - slow) * gain, recent / leeway), recent * leeway);
  }

 private:
  std::int64_t cycles_ = 0;
  std::int64_t since_ = 0;
};

}  // namespace suavity
