#include "cli/listen/rtp/sdp.h"

#include <fmt/core.h>
#include <gst/sdp/sdp.h>

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "cli/arguments/command.h"
#include "cli/audio/pipelines.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

using gst::Owned;

/// Single spaces between the words, and none around them.
std::string single_spaced(std::string_view text) {
  std::string result;
  for (bool apart = false; !text.empty();) {
    const bool no_break_space = text.starts_with("\xc2\xa0");
    if (no_break_space || text[0] == ' ' || text[0] == '\t') {
      apart = !result.empty();
    } else {
      result.append(apart ? 1 : 0, ' ').push_back(text[0]);
      apart = false;
    }
    text.remove_prefix(no_break_space ? 2 : 1);
  }
  return result;
}

/// A line as RFC 8866 wants it, or nothing if it is none.
std::string tidy_line(std::string_view line) {
  const std::size_t equals = line.find('=');
  const std::string type = common::lower_case(single_spaced(line.substr(0, equals)));
  if (equals == line.npos || type.size() != 1) return {};
  std::string value = single_spaced(line.substr(equals + 1));
  if (value.empty()) return {};
  if (type == "m" || type == "c") std::ranges::transform(value, value.begin(), g_ascii_toupper);
  if (type == "m" || type == "a") {
    const std::size_t end = std::min(value.find(type == "m" ? ' ' : ':'), value.size());
    const std::string rest =
        end < value.size() ? value[end] + single_spaced(value.substr(end + 1)) : "";
    value = common::lower_case(single_spaced(value.substr(0, end))) + rest;
  }
  return fmt::format("{}={}\r\n", type, value);
}

std::string tidy(std::string_view text) {
  if (text.find('\0') != text.npos) {
    throw std::invalid_argument("it is not plain text; save it as UTF-8");
  }
  std::string lines;
  while (!text.empty()) {
    const std::size_t end = std::min(text.find_first_of("\r\n"), text.size());
    lines += tidy_line(text.substr(0, end));
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  return lines;
}

std::optional<RtpFormat> format_of(const GstSDPMedia& media, int payload_type) {
  const Owned<GstCaps> caps(gst_sdp_media_get_caps_from_media(&media, payload_type));
  if (!caps) return std::nullopt;
  GstStructure* fields = gst_caps_get_structure(caps.get(), 0);
  gst_structure_set_name(fields, "application/x-rtp");
  const char* encoding = gst_structure_get_string(fields, "encoding-name");
  int rate_hz = 0;
  gst_structure_get_int(fields, "clock-rate", &rate_hz);
  std::optional<RtpFormat> standard = static_rtp_format(payload_type);
  if (encoding == nullptr || rate_hz <= 0) return standard;

  const char* channels = gst_structure_get_string(fields, "encoding-params");
  if (channels == nullptr && standard && standard->encoding == encoding &&
      standard->rate_hz == rate_hz) {
    return standard;
  }
  return make_rtp_format(
      encoding, rate_hz,
      channels == nullptr ? 1 : static_cast<int>(parse_integer(channels, 1, kMaxChannels)),
      Owned<gchar>(gst_caps_to_string(caps.get())).get());
}

RtpFormats formats_of(const GstSDPMedia& media) {
  if (gst_sdp_media_formats_len(&media) == 0) throw std::invalid_argument("it names no format");
  RtpFormats formats;
  for (guint i = 0; i < gst_sdp_media_formats_len(&media); ++i) {
    const auto type = static_cast<int>(parse_integer(gst_sdp_media_get_format(&media, i), 0, 127));
    if (formats.contains(type)) continue;
    if (const auto format = format_of(media, type)) formats[type] = *format;
  }
  return formats;
}

}  // namespace

SoundDescription describe_sound(std::string_view bytes) {
  start_gstreamer();
  GstSDPMessage session{};
  gst_sdp_message_init(&session);
  const std::unique_ptr<GstSDPMessage, decltype(&gst_sdp_message_uninit)> owner(
      &session, gst_sdp_message_uninit);
  if (const std::string text = tidy(common::decode_text(bytes)); !text.empty()) {
    gst_sdp_message_parse_buffer(reinterpret_cast<const guint8*>(text.data()), text.size(),
                                 &session);
  }
  for (guint i = 0; i < gst_sdp_message_medias_len(&session); ++i) {
    const GstSDPMedia& media = *gst_sdp_message_get_media(&session, i);
    if (g_strcmp0(media.media, "audio") != 0) continue;
    const GstSDPConnection* connection = gst_sdp_media_connections_len(&media) > 0
                                             ? gst_sdp_media_get_connection(&media, 0)
                                             : gst_sdp_message_get_connection(&session);
    return {media.proto != nullptr ? media.proto : "",
            connection->address != nullptr ? common::lower_case(connection->address) : "",
            media.port <= 65535 ? static_cast<int>(media.port) : 0, formats_of(media),
            fmt::format("it lacks a line like a=rtpmap:{} L24/48000/2",
                        gst_sdp_media_get_format(&media, 0))};
  }
  throw std::invalid_argument("it has no m=audio line");
}

}  // namespace suavity::cli
