#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cli/listen/rtp/format.h"

namespace suavity::cli {

/// Where sound comes from, and how to ask for it.
struct Microphone {
  enum class Kind { kRtsp, kRtp, kHttp, kAlsa, kPipeWire };
  enum class Transport { kAny, kUdp, kTcp };

  Kind kind = Kind::kRtsp;
  /// For messages: it has no password, and no path or query, where cameras also put them.
  std::string name;
  /// The URL without its user and password, the address for RTP, or the device.
  std::string location;
  /// RTP only.
  int port = 0;
  /// From an SDP file.
  RtpFormats formats;
  /// From the user. It overrules whatever the sender says.
  std::optional<RtpFormat> format;
  std::string user;
  std::string password;
  /// PEM file of the authorities that may vouch for it, instead of the system's.
  std::string ca_file;
  /// The SHA-256 of the one certificate that it may show, in lower-case hexadecimal digits.
  std::string fingerprint;
  Transport transport = Transport::kAny;
  /// The network interface on which to join a multicast group.
  std::string interface;
  /// How long a late packet is waited for.
  std::chrono::nanoseconds latency = std::chrono::milliseconds(200);
};

// These throw std::invalid_argument, and never quote what might be a password.

/// Takes rtsp://, rtsps://, rtp://ADDRESS:PORT, http://, https://, alsa:DEVICE, pipewire:NODE, or
/// the path of an SDP file, which it reads. Fills in the fields that these give.
Microphone parse_microphone(std::string_view uri);

/// The first sound stream of a session description. `name` is for messages.
Microphone parse_sdp(std::string_view text, const std::string& name);

/// The parts of a URL that must not be seen: the password and the query.
std::vector<std::string> secrets_in(std::string_view uri);

/// Whether `uri` is a file's path and has no scheme.
bool is_path(std::string_view uri);

}  // namespace suavity::cli
