#include "cli/listen/microphone.h"

#include <fmt/core.h>
#include <gst/sdp/sdp.h>

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "cli/arguments/command.h"
#include "cli/audio/pipelines.h"
#include "common/text.h"
#include "common/user_files.h"
#include "suavity/signal/samples.h"

namespace suavity::cli {
namespace {

using gst::Owned;
using Kind = Microphone::Kind;
constexpr auto npos = std::string_view::npos;
constexpr std::size_t kMaxSdpBytes = 64 << 10;

struct Url {
  std::string_view user_info;
  std::string_view host_and_port;
  /// The path and query.
  std::string_view rest;
};

/// In lower case; empty for a path.
std::string scheme_of(std::string_view uri) {
  const std::size_t colon = uri.find(':');
  if (colon == npos ||
      !std::ranges::all_of(uri.substr(0, colon), [](char c) { return g_ascii_isalnum(c) != 0; })) {
    return {};
  }
  return Owned<gchar>(g_ascii_strdown(std::string(uri.substr(0, colon)).c_str(), -1)).get();
}

std::string_view after_scheme(std::string_view uri) {
  uri.remove_prefix(uri.find(':') + 1);
  return uri.starts_with("//") ? uri.substr(2) : uri;
}

/// The last @ before the path counts, so that one in a password needs no escaping.
Url split_url(std::string_view uri) {
  uri = after_scheme(uri);
  const std::string_view authority = uri.substr(0, uri.find('/'));
  const std::size_t at = authority.rfind('@');
  const std::size_t host = at == npos ? 0 : at + 1;
  const std::size_t rest = std::min(authority.find('?', host), authority.size());
  return {uri.substr(0, at == npos ? 0 : at), uri.substr(host, rest - host), uri.substr(rest)};
}

/// A % that starts no escape stands for itself.
std::string unescaped(std::string_view text) {
  const std::string raw(text);
  const Owned<gchar> plain(g_uri_unescape_string(raw.c_str(), nullptr));
  return plain ? plain.get() : raw;
}

Microphone parse_url(const std::string& scheme, std::string_view uri) {
  const Url url = split_url(uri);
  Microphone microphone;
  microphone.name = fmt::format("{}://{}", scheme, url.host_and_port);
  gchar* host = nullptr;
  const bool valid = g_uri_split_network(microphone.name.c_str(), G_URI_FLAGS_NONE, nullptr, &host,
                                         &microphone.port, nullptr);
  const Owned<gchar> owned_host(host);
  if (!valid || *host == '\0' || microphone.port == 0 ||
      url.host_and_port.find_first_of(" #") != npos) {
    throw std::invalid_argument(fmt::format(
        "the address must be like {}://HOST:PORT; in a password, write / as %2F", scheme));
  }
  microphone.location = scheme == "rtp" ? host : microphone.name + std::string(url.rest);
  if (scheme == "rtp" && (microphone.port < 0 || url.rest.size() > 1)) {
    throw std::invalid_argument(
        "the address must be like rtp://239.69.1.1:5004, or rtp://0.0.0.0:5004 for unicast");
  }
  const std::size_t colon = url.user_info.find(':');
  microphone.user = unescaped(url.user_info.substr(0, colon));
  if (colon != npos) microphone.password = unescaped(url.user_info.substr(colon + 1));
  microphone.kind = scheme == "rtp" ? Kind::kRtp : scheme[0] == 'r' ? Kind::kRtsp : Kind::kHttp;
  return microphone;
}

/// Lines as RFC 8866 wants them, whatever an editor or a web page has made of them.
std::string tidy_sdp(std::string_view text) {
  if (text.find('\0') != npos)
    throw std::invalid_argument("it is not plain text; save it as UTF-8");
  std::string tidy;
  for (text = common::without_bom(text); !text.empty();) {
    const std::size_t end = std::min(text.find_first_of("\r\n"), text.size() - 1) + 1;
    const std::string_view line = trimmed(text.substr(0, end));
    if (line.size() > 2 && line[1] == '=') tidy.append(line).append("\r\n");
    text.remove_prefix(end);
  }
  return tidy;
}

RtpFormat format_of(const GstCaps* caps) {
  const GstStructure* fields = gst_caps_get_structure(caps, 0);
  RtpFormat format{Owned<gchar>(gst_caps_to_string(caps)).get()};
  gst_structure_get_int(fields, "clock-rate", &format.rate_hz);
  if (const char* channels = gst_structure_get_string(fields, "encoding-params")) {
    format.channels = static_cast<int>(parse_integer(channels, 1, kMaxChannels));
  }
  const char* encoding = gst_structure_get_string(fields, "encoding-name");
  for (const auto& [name, bytes] : {std::pair{"L24", 3}, {"L16", 2}, {"PCMU", 1}, {"PCMA", 1}}) {
    if (g_strcmp0(encoding, name) == 0) format.sample_bytes = bytes;
  }
  return format;
}

RtpFormat format_of(const GstSDPMedia& media) {
  if (gst_sdp_media_formats_len(&media) == 0) throw std::invalid_argument("it names no format");
  const int payload = static_cast<int>(parse_integer(gst_sdp_media_get_format(&media, 0), 0, 127));
  const Owned<GstCaps> caps(gst_sdp_media_get_caps_from_media(&media, payload));
  if (!caps) {
    throw std::invalid_argument(
        fmt::format("it lacks a line like a=rtpmap:{} L24/48000/2", payload));
  }
  gst_structure_set_name(gst_caps_get_structure(caps.get(), 0), "application/x-rtp");
  return format_of(caps.get());
}

Microphone first_sound(const GstSDPMessage& session) {
  for (guint i = 0; i < gst_sdp_message_medias_len(&session); ++i) {
    const GstSDPMedia& media = *gst_sdp_message_get_media(&session, i);
    if (g_strcmp0(media.media, "audio") != 0) continue;
    if (g_strcmp0(media.proto, "RTP/AVP") != 0 && g_strcmp0(media.proto, "RTP/AVPF") != 0) {
      throw std::invalid_argument("its sound is not sent as plain RTP/AVP");
    }
    const GstSDPConnection* connection = gst_sdp_media_connections_len(&media) > 0
                                             ? gst_sdp_media_get_connection(&media, 0)
                                             : gst_sdp_message_get_connection(&session);
    if (connection->address == nullptr || *connection->address == '\0') {
      throw std::invalid_argument("it lacks a line like c=IN IP4 239.69.1.1");
    }
    if (media.port == 0 || media.port > 65535) {
      throw std::invalid_argument(
          "its m=audio line has no port; if it is a camera's, give its "
          "rtsp:// address instead");
    }
    Microphone microphone;
    microphone.kind = Kind::kRtp;
    microphone.location = connection->address;
    microphone.port = static_cast<int>(media.port);
    microphone.format = format_of(media);
    const bool v6 = microphone.location.find(':') != npos;
    microphone.name = fmt::format("rtp://{}{}{}:{}", v6 ? "[" : "", microphone.location,
                                  v6 ? "]" : "", microphone.port);
    return microphone;
  }
  throw std::invalid_argument("it has no m=audio line");
}

}  // namespace

Microphone parse_sdp(std::string_view text, const std::string& name) {
  start_gstreamer();
  GstSDPMessage session{};
  gst_sdp_message_init(&session);
  const std::unique_ptr<GstSDPMessage, decltype(&gst_sdp_message_uninit)> owner(
      &session, gst_sdp_message_uninit);
  try {
    const std::string tidy = tidy_sdp(text);
    if (!tidy.empty()) {
      gst_sdp_message_parse_buffer(reinterpret_cast<const guint8*>(tidy.data()), tidy.size(),
                                   &session);
    }
    return first_sound(session);
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("SDP file {}: {}", name, error.what()));
  }
}

RtpFormat parse_rtp_format(std::string_view text) {
  start_gstreamer();
  const std::string upper = Owned<gchar>(g_ascii_strup(std::string(text).c_str(), -1)).get();
  const std::size_t first = upper.find('/');
  const std::size_t second = upper.find('/', first + 1);
  const std::string encoding = upper.substr(0, first);
  if (first == npos || (encoding != "L24" && encoding != "L16" && encoding != "PCMU" &&
                        encoding != "PCMA" && encoding != "OPUS")) {
    throw std::invalid_argument(
        fmt::format("\"{}\" is not like L24/48000/2, with L24, L16, PCMU, PCMA or OPUS; any other "
                    "encoding needs an SDP file",
                    text));
  }
  const auto rate_hz = parse_integer(upper.substr(first + 1, second - first - 1), kMinSampleRateHz,
                                     kMaxSampleRateHz);
  const auto channels =
      second == npos ? 1 : parse_integer(upper.substr(second + 1), 1, kMaxChannels);
  const std::string caps = fmt::format(
      "application/x-rtp, media=audio, encoding-name={}, clock-rate={}, encoding-params=(string){}",
      encoding, rate_hz, channels);
  return format_of(Owned<GstCaps>(gst_caps_from_string(caps.c_str())).get());
}

bool is_path(std::string_view uri) { return scheme_of(uri).empty(); }

Microphone parse_microphone(std::string_view uri) {
  const std::string scheme = scheme_of(uri);
  if (scheme == "rtsp" || scheme == "rtsps" || scheme == "rtp" || scheme == "http" ||
      scheme == "https") {
    return parse_url(scheme, uri);
  }
  if (scheme == "alsa" || scheme == "pipewire") {
    Microphone microphone;
    microphone.kind = scheme == "alsa" ? Kind::kAlsa : Kind::kPipeWire;
    microphone.location = after_scheme(uri);
    microphone.name = scheme + ":" + microphone.location;
    return microphone;
  }
  const std::string path = scheme == "file" ? unescaped(after_scheme(uri)) : std::string(uri);
  if ((scheme.empty() || scheme == "file") && (path.ends_with(".sdp") || path.ends_with(".SDP"))) {
    return parse_sdp(common::read_user_file("SDP file", path, kMaxSdpBytes), path);
  }
  throw std::invalid_argument(
      "the address must start with rtsp://, rtsps://, rtp://, http://, https://, alsa: or "
      "pipewire:, or be an .sdp file; for a recording, use \"suavity analyze\"");
}

std::vector<std::string> secrets_in(std::string_view uri) {
  std::vector<std::string> secrets;
  if (is_path(uri)) return secrets;
  const Url url = split_url(uri);
  for (const auto& [part, mark] : {std::pair{url.user_info, ':'}, {url.rest, '?'}}) {
    const std::size_t at = part.find(mark);
    if (at != npos && at + 1 < part.size()) secrets.emplace_back(part.substr(at + 1));
  }
  return secrets;
}

}  // namespace suavity::cli
