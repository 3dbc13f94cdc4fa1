#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/times.h"

// What is needed of RFC 3550's packets.

namespace suavity::cli {

struct RtpPacket {
  std::uint32_t ssrc = 0;
  std::uint16_t sequence = 0;
  std::uint32_t timestamp = 0;
  int payload_type = 0;
  bool marker = false;
  std::string_view payload;
  /// By monotonic_now().
  std::chrono::nanoseconds arrival{0};
  /// The address and port that it came from, where that is known.
  std::string_view origin;
};

/// The sender's time of day at one of its timestamps.
struct SenderReport {
  std::uint32_t ssrc = 0;
  std::uint32_t timestamp = 0;
  common::Time time;
  std::chrono::nanoseconds arrival{0};
};

/// RTCP may share RTP's port (RFC 5761).
bool is_rtcp(std::string_view datagram);

// Nothing for anything else. These leave the arrival and the origin to the caller.

std::optional<RtpPacket> parse_rtp(std::string_view datagram);
std::optional<SenderReport> parse_sender_report(std::string_view datagram);

/// From one timestamp to another, the shorter way round.
std::chrono::nanoseconds time_between(std::uint32_t from, std::uint32_t to, int rate_hz);

}  // namespace suavity::cli
