#pragma once

#include <gst/audio/audio.h>

#include <memory>
#include <vector>

#include "cli/audio/audio_block.h"

namespace suavity::cli {

/// Keeps a file at one rate that the analysis takes: its first, or the nearest to that. Most
/// blocks pass as they are.
class SteadyRate {
 public:
  /// The result is valid until the next call. Throws std::runtime_error for an absurd rate.
  AudioBlock convert(const AudioBlock& block);

 private:
  int rate_hz_ = 0;
  int from_hz_ = 0;
  int channels_ = 0;
  std::unique_ptr<GstAudioResampler, decltype(&gst_audio_resampler_free)> resampler_{
      nullptr, gst_audio_resampler_free};
  std::vector<float> channel_;
  std::vector<float> input_;
  std::vector<float> output_;
};

}  // namespace suavity::cli
