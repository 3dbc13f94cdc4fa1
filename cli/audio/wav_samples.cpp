#include "cli/audio/wav_samples.h"

#include <fmt/core.h>
#include <gst/audio/audio.h>

#include <stdexcept>
#include <string>

namespace suavity::cli {

bool is_eight_bit(const WavHeader& wav) {
  return wav.coding == WavHeader::Coding::kInteger && wav.frame_bytes == wav.channels;
}

gst::Owned<gchar> widened(const gst::Owned<gchar>& samples, std::size_t count) {
  auto* wide = g_new(gint16, count);
  for (std::size_t i = 0; i < count; ++i) {
    wide[i] = static_cast<gint16>(static_cast<guint8>(samples.get()[i]) * 257 - 32768);
  }
  return gst::Owned<gchar>(reinterpret_cast<gchar*>(wide));
}

gst::Owned<GstCaps> caps_of(const WavHeader& wav) {
  const int width = wav.frame_bytes / wav.channels * 8;
  const bool floating = wav.coding == WavHeader::Coding::kFloat;
  // Spare bits are at the low end, except in the four-byte samples that arecord writes.
  const char* depth = width == 32 && wav.sample_bits == 24 ? "24_" : "";
  const std::string format = is_eight_bit(wav)
                                 ? GST_AUDIO_NE(S16)
                                 : fmt::format("{}{}{}{}", floating ? 'F' : 'S', depth, width,
                                               wav.big_endian ? "BE" : "LE");
  if (gst_audio_format_from_string(format.c_str()) == GST_AUDIO_FORMAT_UNKNOWN) {
    throw std::runtime_error(
        fmt::format("its {}-bit {} samples are not supported; save it with 16, 24 or 32 bits",
                    wav.sample_bits, floating ? "floating-point" : "integer"));
  }
  if (wav.sample_rate_hz < 100 || wav.sample_rate_hz > 20'000'000) {
    throw std::runtime_error(
        fmt::format("its sample rate of {} Hz is outside the 100 Hz to 20 MHz that are read",
                    wav.sample_rate_hz));
  }
  return gst::Owned<GstCaps>(gst_caps_from_string(
      fmt::format("audio/x-raw,layout=interleaved,format={},rate={},channels={},"
                  "channel-mask=(bitmask)0",
                  format, wav.sample_rate_hz, wav.channels)
          .c_str()));
}

}  // namespace suavity::cli
