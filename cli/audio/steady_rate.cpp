#include "cli/audio/steady_rate.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "cli/audio/pipelines.h"
#include "suavity/signal/decode.h"

namespace suavity::cli {

AudioBlock SteadyRate::convert(const AudioBlock& block) {
  if (block.sample_rate_hz < 100 || block.sample_rate_hz > 20'000'000) {
    throw std::runtime_error(
        fmt::format("its sample rate of {} Hz is outside the 100 Hz to 20 MHz that are read",
                    block.sample_rate_hz));
  }
  if (rate_hz_ == 0)
    rate_hz_ = std::clamp(block.sample_rate_hz, kMinSampleRateHz, kMaxSampleRateHz);
  if (block.sample_rate_hz == rate_hz_) return block;

  if (block.sample_rate_hz != from_hz_ || block.layout.channels != channels_) {
    from_hz_ = block.sample_rate_hz;
    channels_ = block.layout.channels;
    start_gstreamer();
    const gst::Owned<GstStructure> options(gst_structure_new_empty("options"));
    gst_audio_resampler_options_set_quality(GST_AUDIO_RESAMPLER_METHOD_KAISER,
                                            GST_AUDIO_RESAMPLER_QUALITY_DEFAULT, from_hz_, rate_hz_,
                                            options.get());
    resampler_.reset(gst_audio_resampler_new(GST_AUDIO_RESAMPLER_METHOD_KAISER,
                                             GST_AUDIO_RESAMPLER_FLAG_NONE, GST_AUDIO_FORMAT_F32,
                                             channels_, from_hz_, rate_hz_, options.get()));
  }
  const std::size_t count = block.count();
  channel_.resize(count);
  input_.resize(count * channels_);
  for (FrameLayout layout = block.layout; layout.channel < channels_; ++layout.channel) {
    decode(block.frames.data(), layout, channel_);
    for (std::size_t i = 0; i < count; ++i) input_[i * channels_ + layout.channel] = channel_[i];
  }
  const std::size_t made = gst_audio_resampler_get_out_frames(resampler_.get(), count);
  output_.resize(made * channels_);
  gpointer in = input_.data();
  gpointer out = output_.data();
  gst_audio_resampler_resample(resampler_.get(), &in, count, &out, made);
  return {std::as_bytes(std::span(output_)),
          {.channels = channels_},
          rate_hz_,
          block.lost_before * rate_hz_ / from_hz_,
          from_hz_};
}

}  // namespace suavity::cli
