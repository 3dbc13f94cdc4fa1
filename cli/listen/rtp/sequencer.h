#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cli/listen/rtp/packets.h"

namespace suavity::cli {

/// Makes one ordered stream of the packets that come to a port: a jitter buffer that holds nothing
/// back while nothing is missing, and keeps to one sender.
///
/// Any packet that does not fit the stream goes to a newcomer's run. When the stream falls silent
/// while such a run goes on, the run takes its place. That is how the first sender is chosen, and
/// how a new SSRC, a restart and a replacement are followed.
class RtpSequencer {
 public:
  using nanoseconds = std::chrono::nanoseconds;

  /// How a packet stands to the one before it.
  enum class Link { kNext, kAfterLoss, kNewStream };
  using PacketHandler = std::function<void(const RtpPacket&, Link)>;
  /// Gets a packet of a second sender each second, and one more if that takes the first's place.
  using RivalHandler = std::function<void(const RtpPacket&, bool takes_over)>;

  /// `latency` is how long a missing packet is waited for.
  RtpSequencer(nanoseconds latency, PacketHandler on_packet, RivalHandler on_rival);

  /// That of the timestamps.
  void set_clock_rate(int rate_hz) { rate_hz_ = rate_hz; }
  void add(const RtpPacket& packet);
  /// Gives up on packets that are overdue.
  void expire(nanoseconds now);
  /// Whether any sender's stream is alive.
  bool has_sender(nanoseconds now) const;

 private:
  /// A packet with its own copy of what it points to.
  class Kept {
   public:
    explicit Kept(const RtpPacket& packet)
        : packet_(packet), payload_(packet.payload), origin_(packet.origin) {}
    RtpPacket get() const;
    std::size_t bytes() const { return sizeof(Kept) + payload_.size(); }

   private:
    RtpPacket packet_;
    std::string payload_;
    std::string origin_;
  };

  struct Sender {
    explicit Sender(const RtpPacket& first);
    bool sent(const RtpPacket& packet) const;

    std::uint32_t ssrc;
    std::string origin;
    /// The packet that is furthest on, without what it points to.
    RtpPacket newest;
    nanoseconds first_heard;
    nanoseconds last_heard;
  };

  struct Newcomer {
    explicit Newcomer(const RtpPacket& first) : sender(first) {}

    Sender sender;
    int steps = 0;
    nanoseconds next_naming{0};
    /// Those since the stream's last.
    std::deque<Kept> packets;
    std::size_t bytes = 0;
  };

  bool fits(const RtpPacket& newest, const RtpPacket& packet) const;
  bool take(Sender& sender, const RtpPacket& packet);
  void release(const RtpPacket& packet, std::int64_t number);
  void release_first();
  Newcomer& newcomer_of(const RtpPacket& packet);
  void consider(const RtpPacket& packet, bool merely_late);
  void adopt(Newcomer newcomer, bool rival);

  nanoseconds latency_;
  PacketHandler on_packet_;
  RivalHandler on_rival_;
  int rate_hz_ = 8000;

  std::optional<Sender> sender_;
  /// The longest recent time between its packets.
  nanoseconds pause_{0};
  /// Sequence numbers that do not wrap.
  std::int64_t newest_number_ = 0;
  std::int64_t next_number_ = 0;
  bool new_stream_ = true;
  std::map<std::int64_t, Kept> waiting_;
  std::size_t waiting_bytes_ = 0;
  std::vector<Newcomer> newcomers_;
};

}  // namespace suavity::cli
