#include "cli/listen/rtp/packets.h"

#include "cli/audio/audio_block.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kHeaderBytes = 12;
constexpr std::size_t kSenderReportBytes = 28;
constexpr std::uint32_t kSenderReportType = 200;
constexpr std::chrono::seconds kNtpEra{std::int64_t{1} << 32};

std::uint32_t field(std::string_view bytes, std::size_t at, std::size_t count) {
  std::uint32_t value = 0;
  for (std::size_t i = 0; i < count; ++i) {
    value = value << 8 | static_cast<unsigned char>(bytes[at + i]);
  }
  return value;
}

bool is_version_2(std::string_view datagram) { return field(datagram, 0, 1) >> 6 == 2; }

}  // namespace

bool is_rtcp(std::string_view datagram) {
  return datagram.size() >= 8 && is_version_2(datagram) && field(datagram, 1, 1) >= 200 &&
         field(datagram, 1, 1) <= 207;
}

std::optional<RtpPacket> parse_rtp(std::string_view datagram) {
  if (datagram.size() < kHeaderBytes || !is_version_2(datagram)) return std::nullopt;
  const std::size_t flags = field(datagram, 0, 1);
  std::size_t start = kHeaderBytes + 4 * (flags & 15);
  if ((flags & 0x10) != 0) {
    if (datagram.size() < start + 4) return std::nullopt;
    start += 4 + 4 * std::size_t{field(datagram, start + 2, 2)};
  }
  const std::size_t padding = (flags & 0x20) != 0 ? field(datagram, datagram.size() - 1, 1) : 0;
  if (start + padding > datagram.size()) return std::nullopt;
  RtpPacket packet;
  packet.ssrc = field(datagram, 8, 4);
  packet.sequence = static_cast<std::uint16_t>(field(datagram, 2, 2));
  packet.timestamp = field(datagram, 4, 4);
  packet.payload_type = static_cast<int>(field(datagram, 1, 1) & 0x7f);
  packet.marker = field(datagram, 1, 1) >= 0x80;
  packet.payload = datagram.substr(start, datagram.size() - start - padding);
  return packet;
}

std::optional<SenderReport> parse_sender_report(std::string_view datagram) {
  if (datagram.size() < kSenderReportBytes || !is_version_2(datagram) ||
      field(datagram, 1, 1) != kSenderReportType) {
    return std::nullopt;
  }
  common::Time time{
      std::chrono::seconds(field(datagram, 8, 4)) - common::kNtpToUnixEpoch +
      std::chrono::nanoseconds(std::int64_t{field(datagram, 12, 4)} * std::nano::den >> 32)};
  // NTP's seconds start again in 2036. Until then, small ones are from a clock that was never set.
  if (std::chrono::abs(time + kNtpEra - std::chrono::system_clock::now()) < 24h * 365) {
    time += kNtpEra;
  }
  return SenderReport{field(datagram, 4, 4), field(datagram, 16, 4), time};
}

std::chrono::nanoseconds time_between(std::uint32_t from, std::uint32_t to, int rate_hz) {
  return duration_of(static_cast<std::int32_t>(to - from), rate_hz);
}

}  // namespace suavity::cli
