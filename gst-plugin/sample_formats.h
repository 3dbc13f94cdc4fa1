#pragma once

#include <gst/audio/audio.h>

#include "gst-plugin/handles.h"
#include "suavity/signal/samples.h"

// Between GStreamer's sample formats and the analyser's, for the element and `suavity analyze`.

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
inline FrameLayout layout_of(const GstAudioInfo& info) {
  return {
      .type = sample_type_of(*info.finfo),
      .byte_order = GST_AUDIO_INFO_IS_BIG_ENDIAN(&info) ? std::endian::big : std::endian::little,
      .channels = info.channels};
}

}  // namespace suavity::gst
