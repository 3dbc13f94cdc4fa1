#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "suavity/signal/rate.h"

namespace suavity {

/// Brings a source to the analysis rate with a polyphase filter, and takes out its DC offset.
class Resampler {
 public:
  Resampler(int source_rate_hz, std::size_t longest_block);

  /// How many samples before a block must be readable.
  std::size_t lookback() const { return taps_ + padding_; }

  /// Returns whole blocks of kBlock samples, valid until the next call.
  std::span<const float> process(std::span<const float> block);
  /// Makes the offset follow the next block at once, as after a break in the sound.
  void forget_offset() { offset_known_ = false; }

 private:
  void design_filter();
  void remove_offset(std::span<float> samples);

  int source_rate_hz_;
  /// The rates' ratio in lowest terms: `up_` outputs for `down_` inputs.
  std::uint32_t up_;
  std::uint32_t down_;
  std::uint32_t phases_;
  std::size_t taps_;
  /// Input samples of delay besides the filter's own.
  std::size_t padding_ = 0;
  std::vector<float> coefficients_;
  /// Where each of a run of outputs reads; the pattern repeats every `up_` outputs.
  std::vector<std::uint32_t> sample_offsets_;
  std::vector<std::uint32_t> coefficient_offsets_;
  /// The next output's place in the pattern, and the inputs since the pattern began.
  std::uint32_t next_ = 0;
  std::int64_t consumed_ = 0;
  std::vector<float> output_;
  std::size_t given_ = 0;
  std::size_t made_ = 0;
  float offset_ = 0;
  bool offset_known_ = false;
};

}  // namespace suavity
