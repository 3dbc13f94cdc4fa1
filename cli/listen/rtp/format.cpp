#include "cli/listen/rtp/format.h"

#include <fmt/core.h>
#include <gst/rtp/rtp.h>

#include <algorithm>
#include <stdexcept>

#include "cli/arguments/command.h"
#include "cli/audio/pipelines.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

using gst::Owned;
using Coding = PcmFormat::Coding;
using std::endian;

struct PlainEncoding {
  std::string_view name;
  Coding coding;
  SampleType type = SampleType::kS16;
  endian order = endian::big;
};

/// Those that end in LE are no standard's, but what small boards send.
constexpr PlainEncoding kPlainEncodings[] = {
    {"L8", Coding::kUnsigned8},
    {"PCMU", Coding::kMuLaw},
    {"PCMA", Coding::kALaw},
    {"L16", Coding::kWide, SampleType::kS16},
    {"L24", Coding::kWide, SampleType::kS24},
    {"L32", Coding::kWide, SampleType::kS32},
    {"L16LE", Coding::kWide, SampleType::kS16, endian::little},
    {"L24LE", Coding::kWide, SampleType::kS24, endian::little},
    {"L32LE", Coding::kWide, SampleType::kS32, endian::little},
};

std::string upper_case(std::string_view text) {
  std::string upper(text);
  std::ranges::transform(upper, upper.begin(), g_ascii_toupper);
  return upper;
}

bool needs_no_parameters(std::string_view encoding) {
  if (encoding == "OPUS" || encoding == "G722") return true;
  if (encoding.starts_with("AAL2-")) encoding.remove_prefix(5);
  return encoding == "G726-16" || encoding == "G726-24" || encoding == "G726-32" ||
         encoding == "G726-40";
}

}  // namespace

RtpFormat make_rtp_format(std::string_view encoding, int rate_hz, int channels,
                          const std::string& caps) {
  RtpFormat format{upper_case(encoding), rate_hz, channels, std::nullopt, {}};
  if (format.encoding == "G726") format.encoding = "G726-32";
  const auto* plain = std::ranges::find(kPlainEncodings, format.encoding, &PlainEncoding::name);
  if (plain != std::end(kPlainEncodings)) {
    format.pcm = PcmFormat{plain->coding, {plain->type, plain->order, channels}, rate_hz};
    return format;
  }
  // Their timestamps count at these rates, whatever the sound's.
  if (format.encoding == "OPUS") format.rate_hz = 48000;
  if (format.encoding == "G722") format.rate_hz = 8000;

  start_gstreamer();
  const Owned<GstCaps> fields(gst_caps_from_string(caps.c_str()));
  if (!fields) throw std::invalid_argument("its parameters cannot be read");
  // The payload decoder brings all G.726 into the order of AAL2, which GStreamer passes as it is.
  const std::string name = (format.encoding.starts_with("G726") ? "AAL2-" : "") + format.encoding;
  gst_caps_set_simple(fields.get(), "media", G_TYPE_STRING, "audio", "encoding-name", G_TYPE_STRING,
                      name.c_str(), "clock-rate", G_TYPE_INT, format.rate_hz, nullptr);
  if (format.encoding == "OPUS") {
    // Otherwise two microphones would be mixed. Its depayloader wants a dynamic payload type.
    gst_caps_set_simple(fields.get(), "sprop-stereo", G_TYPE_STRING, "1", "payload", G_TYPE_INT, 96,
                        nullptr);
  }
  format.caps = Owned<gchar>(gst_caps_to_string(fields.get())).get();
  return format;
}

std::optional<RtpFormat> static_rtp_format(int payload_type) {
  const GstRTPPayloadInfo* info = gst_rtp_payload_info_for_pt(payload_type);
  if (info == nullptr || g_strcmp0(info->media, "audio") != 0) return std::nullopt;
  return make_rtp_format(info->encoding_name, static_cast<int>(info->clock_rate),
                         g_strcmp0(info->encoding_parameters, "2") == 0 ? 2 : 1,
                         fmt::format("application/x-rtp, payload={}", payload_type));
}

RtpFormat parse_rtp_format(std::string_view text) {
  const std::size_t first = text.find('/');
  const std::size_t second = text.find('/', first + 1);
  const std::string encoding = upper_case(trimmed(text.substr(0, first)));
  const bool plain = std::ranges::find(kPlainEncodings, encoding, &PlainEncoding::name) !=
                     std::end(kPlainEncodings);
  if (first == text.npos || (!plain && !needs_no_parameters(encoding))) {
    throw std::invalid_argument(fmt::format(
        "\"{}\" is not like L24/48000/2, with L8, L16, L24, L32, L16LE, L24LE, L32LE, PCMU, PCMA, "
        "G722, G726-32, AAL2-G726-32 or OPUS; any other encoding needs an SDP file",
        text));
  }
  const auto rate_hz = parse_integer(trimmed(text.substr(first + 1, second - first - 1)),
                                     kMinSampleRateHz, kMaxSampleRateHz);
  const auto channels =
      second == text.npos ? 1 : parse_integer(trimmed(text.substr(second + 1)), 1, kMaxChannels);
  return make_rtp_format(encoding, static_cast<int>(rate_hz), static_cast<int>(channels));
}

}  // namespace suavity::cli
