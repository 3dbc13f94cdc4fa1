#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "suavity/signal/aligned.h"
#include "suavity/signal/kernels.h"
#include "suavity/signal/rate.h"

namespace suavity {

/// Brings a source to the analysis rate with a polyphase filter, and takes out its DC offset.
class Resampler {
 public:
  Resampler(int source_rate_hz, std::size_t longest_block);
  Resampler(const Resampler&) = delete;
  Resampler& operator=(const Resampler&) = delete;

  /// How many samples before a block must be readable.
  std::size_t lookback() const { return lookback_; }

  /// Returns whole blocks of kBlock samples, valid until the next call.
  std::span<const float> process(std::span<const float> block);
  /// Makes the offset follow the next block at once, as after a break in the sound.
  void forget_offset() { offset_known_ = false; }

 private:
  void design_filters();
  void make_block(const float* samples, float* out);
  void remove_offset(std::span<float> samples);

  int source_rate_hz_;
  /// The rates' ratio in lowest terms: `up_` outputs for `down_` inputs.
  std::int64_t up_;
  std::int64_t down_;
  /// Outputs are made in groups, whose place between two inputs repeats after so many of them.
  std::int64_t pattern_;
  std::int64_t taps_;
  /// Times are in steps of 1/up_ of an input sample.
  std::int64_t delay_;
  std::size_t lookback_;
  /// One for each place at which a group can start, or for as many as are kept.
  std::vector<kernels::GroupFilter> filters_;
  AlignedVector<float> weights_;
  /// When the next block of outputs starts, from the start of the next block of inputs.
  std::int64_t next_ = 0;
  AlignedVector<float> output_;
  float offset_ = 0;
  bool offset_known_ = false;
};

}  // namespace suavity
