#include "cli/audio/formats.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>
#include <string>

namespace suavity::cli {

gst::Owned<GstCaps> analysable_caps(int min_rate_hz, int max_rate_hz) {
  const std::string rate = min_rate_hz == max_rate_hz
                               ? std::to_string(min_rate_hz)
                               : fmt::format("[{},{}]", min_rate_hz, max_rate_hz);
  const std::string text =
      "audio/x-raw,layout=interleaved,rate=" + rate +
      ",format={F32LE,F32BE,F64LE,F64BE,S32LE,S32BE,S24_32LE,S24_32BE,S24LE,S24BE,S16LE,S16BE}";
  return gst::Owned<GstCaps>(gst_caps_from_string(text.c_str()));
}

FrameLayout layout_of(const GstAudioInfo& info) {
  if (info.channels > kMaxChannels) {
    throw std::runtime_error(
        fmt::format("it has {} channels, and at most {} are read", info.channels, kMaxChannels));
  }
  const GstAudioFormatInfo& format = *info.finfo;
  SampleType type = format.width == 64 ? SampleType::kF64 : SampleType::kF32;
  if (GST_AUDIO_FORMAT_INFO_IS_INTEGER(&format)) {
    type = format.width == 16   ? SampleType::kS16
           : format.width == 24 ? SampleType::kS24
           : format.depth == 24 ? SampleType::kS24In32
                                : SampleType::kS32;
  }
  return {type, format.endianness == G_BIG_ENDIAN ? std::endian::big : std::endian::little,
          info.channels, 0};
}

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

const char* package_for(std::string_view detail) {
  const auto mentions = [detail](std::initializer_list<std::string_view> words) {
    return std::ranges::any_of(words, [&](auto word) { return detail.find(word) != detail.npos; });
  };
  if (mentions({"/ogg", "x-vorbis", "x-opus"})) return "gstreamer1.0-plugins-base";
  if (mentions({"x-wav", "x-flac", "law", "quicktime", "x-m4a", "x-3gp", "matroska", "webm",
                "x-msvideo", "x-id3", "mpegversion=(int)1"})) {
    return "gstreamer1.0-plugins-good";
  }
  if (mentions({"x-aiff", "mpegts", "systemstream", "x-adpcm"})) return "gstreamer1.0-plugins-bad";
  if (mentions({"x-ms-asf"})) return "gstreamer1.0-plugins-ugly";
  return "gstreamer1.0-libav";
}

}  // namespace suavity::cli
