#pragma once

#include <gst/audio/audio.h>

#include "gst-plugin/handles.h"
#include "suavity/signal/samples.h"

// Between GStreamer's sample formats and the analyser's, for the element and the command line.

namespace suavity::gst {

/// What the analyser takes as it comes, with any number of channels.
inline Owned<GstCaps> analysable_caps() {
  Owned<GstCaps> caps(gst_caps_from_string(
      "audio/x-raw, layout=interleaved, format={ F32LE, F32BE, F64LE, F64BE, S32LE, S32BE, "
      "S24_32LE, S24_32BE, S24LE, S24BE, S16LE, S16BE }"));
  gst_caps_set_simple(caps.get(), "rate", GST_TYPE_INT_RANGE, kMinSampleRateHz, kMaxSampleRateHz,
                      nullptr);
  return caps;
}

inline SampleType sample_type_of(const GstAudioFormatInfo& format) {
  if (GST_AUDIO_FORMAT_INFO_IS_FLOAT(&format)) {
    return format.width == 64 ? SampleType::kF64 : SampleType::kF32;
  }
  if (format.width == 16) return SampleType::kS16;
  if (format.width == 24) return SampleType::kS24;
  return format.depth == 24 ? SampleType::kS24In32 : SampleType::kS32;
}

/// Of one of analysable_caps(). Its `channel` is 0.
inline FrameLayout layout_of(const GstAudioFormatInfo& format, int channels) {
  return {.type = sample_type_of(format),
          .byte_order = format.endianness == G_BIG_ENDIAN ? std::endian::big : std::endian::little,
          .channels = channels};
}

inline FrameLayout layout_of(const GstAudioInfo& info) {
  return layout_of(*info.finfo, info.channels);
}

inline GstAudioFormat format_of(const FrameLayout& layout) {
  const bool big = layout.byte_order == std::endian::big;
  if (layout.type == SampleType::kF32) return big ? GST_AUDIO_FORMAT_F32BE : GST_AUDIO_FORMAT_F32LE;
  if (layout.type == SampleType::kF64) return big ? GST_AUDIO_FORMAT_F64BE : GST_AUDIO_FORMAT_F64LE;
  const int width = 8 * static_cast<int>(sample_bytes(layout.type));
  return gst_audio_format_build_integer(TRUE, big ? G_BIG_ENDIAN : G_LITTLE_ENDIAN, width,
                                        layout.type == SampleType::kS24In32 ? 24 : width);
}

}  // namespace suavity::gst
