#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "cli/audio/pcm.h"

namespace suavity::cli {

/// What an RTP stream carries, as an SDP file's rtpmap and fmtp lines say it.
struct RtpFormat {
  /// In capitals.
  std::string encoding;
  /// Of the timestamps.
  int rate_hz = 0;
  int channels = 1;
  /// Unless it is compressed.
  std::optional<PcmFormat> pcm;
  /// GStreamer's caps for it.
  std::string caps;
};

/// By payload type.
using RtpFormats = std::map<int, RtpFormat>;

/// Takes "ENCODING/RATE/CHANNELS", such as "L24/48000/2". Without channels it is mono.
/// Throws std::invalid_argument.
RtpFormat parse_rtp_format(std::string_view text);

/// One of RFC 3551's payload types for sound, which need no description.
std::optional<RtpFormat> static_rtp_format(int payload_type);

/// `caps` may hold a codec's parameters, and is completed. Throws std::invalid_argument.
RtpFormat make_rtp_format(std::string_view encoding, int rate_hz, int channels,
                          const std::string& caps = "application/x-rtp");

}  // namespace suavity::cli
