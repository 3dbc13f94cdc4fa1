#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "suavity/signal/aligned.h"
#include "suavity/signal/bridge.h"
#include "suavity/signal/resampler.h"

namespace suavity {

/// What a stretch of the source held. Stretches add up.
struct Tally {
  std::uint64_t received = 0;
  std::uint64_t lost = 0;
  std::uint64_t clipped = 0;
  double sum = 0;
  double sum_of_squares = 0;

  Tally& operator+=(const Tally& other);
  /// The mean square without the DC offset.
  double power() const;
  double received_share() const;
};

/// Gathers the source's samples into blocks, measures and mends each, and brings it to the
/// analysis rate. Work is done on whole blocks, so how the samples came in leaves no trace.
class Intake {
 public:
  explicit Intake(int sample_rate_hz);

  /// The rest of the current block. Write NaN for a lost sample.
  std::span<float> room();
  void wrote(std::size_t count) { filled_ += count; }

  struct Block {
    Tally tally;
    /// Whole blocks at the analysis rate, or none; valid until the next block is taken.
    std::span<const float> sound;
    /// The source's own samples; valid until room() is called.
    std::span<const float> source{};
  };
  /// Ends the current block, however little it holds.
  Block take();

  /// Completes the last block at the analysis rate with predicted sound.
  std::span<const float> drain();

  /// Says that the next block does not continue the last.
  void restart() { started_ = false; }

 private:
  static Tally measure(std::span<float> block);

  std::size_t block_size_;
  Bridge bridge_;
  Resampler resampler_;
  std::size_t lookback_;
  /// Room for a few blocks, so that the lookback is seldom moved. The current one is at `start_`.
  AlignedVector<float> buffer_;
  std::size_t start_;
  std::size_t filled_ = 0;
  bool started_ = false;
};

}  // namespace suavity
