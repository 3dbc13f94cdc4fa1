#pragma once

#include <array>
#include <cstddef>
#include <span>

namespace suavity {

/// Fills holes by linear prediction. Zeros would add a click for each lost packet, and the
/// clicks would bury the weaker notes. The prediction dies away within a long hole.
class Bridge {
 public:
  explicit Bridge(int sample_rate_hz);

  /// How many samples before a block must be readable.
  std::size_t lookback() const { return lookback_; }
  /// Whether the last hole reaches into the next block.
  bool busy() const { return fade_left_ > 0; }

  /// Replaces the block's NaNs, and fades back into the sound after them.
  void fill(std::span<float> block);

 private:
  static constexpr std::size_t kOrder = 48;

  void fit(const float* hole);
  float predict();

  std::size_t lookback_;
  int fade_length_;
  int longest_prediction_;
  int fade_left_ = 0;
  int predicted_ = 0;
  float mean_ = 0;
  /// Both oldest first.
  std::array<float, kOrder> weights_{};
  std::array<float, kOrder> recent_{};
};

}  // namespace suavity
