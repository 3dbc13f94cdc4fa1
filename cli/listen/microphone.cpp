#include "cli/listen/microphone.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "cli/listen/rtp/sdp.h"
#include "common/address.h"
#include "common/text.h"
#include "common/user_files.h"
#include "gst-plugin/handles.h"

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
  return common::lower_case(uri.substr(0, colon));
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

Microphone receiver_of(const SoundDescription& sound) {
  if (sound.protocol != "RTP/AVP" && sound.protocol != "RTP/AVPF") {
    throw std::invalid_argument("its sound is not sent as plain RTP/AVP");
  }
  if (sound.address.empty())
    throw std::invalid_argument("it lacks a line like c=IN IP4 239.69.1.1");
  if (sound.port == 0) {
    throw std::invalid_argument(
        "its m=audio line has no port; if it is a camera's, give its rtsp:// address instead");
  }
  if (sound.formats.empty()) throw std::invalid_argument(sound.lack);
  Microphone microphone;
  microphone.kind = Kind::kRtp;
  microphone.location = sound.address;
  microphone.port = sound.port;
  microphone.formats = sound.formats;
  microphone.name = "rtp://" + common::Address{sound.address, sound.port}.to_string();
  return microphone;
}

}  // namespace

Microphone parse_sdp(std::string_view text, const std::string& name) {
  try {
    return receiver_of(describe_sound(text));
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("SDP file {}: {}", name, error.what()));
  }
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
  if ((scheme.empty() || scheme == "file") && common::lower_case(path).ends_with(".sdp")) {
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
