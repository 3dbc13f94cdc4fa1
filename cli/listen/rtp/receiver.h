#pragma once

#include <chrono>
#include <deque>
#include <optional>
#include <string>
#include <string_view>

#include "cli/audio/hole_finder.h"
#include "cli/listen/feed.h"
#include "cli/listen/rtp/format.h"
#include "cli/listen/rtp/format_check.h"
#include "cli/listen/rtp/payload_decoder.h"
#include "cli/listen/rtp/sequencer.h"

namespace suavity::cli {

/// Turns datagrams into sound for the feed, be they from a socket or from an RTSP session. It
/// checks that they are RTP in the stated format, and measures each hole by their timestamps.
///
/// One thread at a time may use it. Any call may throw std::runtime_error.
class RtpReceiver {
 public:
  using nanoseconds = std::chrono::nanoseconds;

  /// `described` is from a session description, and `given` is the user's, which overrules it.
  /// One of them must say something.
  RtpReceiver(Feed& feed, RtpFormats described, std::optional<RtpFormat> given,
              nanoseconds latency);

  /// `origin` is a socket address, or empty.
  void take(std::string_view datagram, nanoseconds arrival, std::string_view origin = {});
  void take_rtcp(std::string_view datagram, nanoseconds arrival);
  /// Passes on all that is due. Plain samples are gathered until then, so that a packet costs
  /// little more than a copy.
  void flush(nanoseconds now);

 private:
  using Link = RtpSequencer::Link;

  /// The last packet of sound.
  struct Previous {
    std::uint32_t timestamp;
    std::size_t bytes;
    nanoseconds decoded{0};
  };

  void take_in_order(const RtpPacket& packet, Link link);
  void start_stream();
  void choose_format(int payload_type);
  void check_and_measure(const RtpFormat& format, const RtpPacket& packet, bool follows);
  void decode(const RtpFormat& format, const RtpPacket& packet, bool follows);
  void pass_gathered();
  void pass(AudioBlock block);
  std::optional<common::Time> take_sender_time();

  Feed& feed_;
  const RtpFormats described_;
  const std::optional<RtpFormat> given_;
  RtpSequencer sequencer_;
  int strays_ = 0;
  std::deque<SenderReport> reports_;

  std::optional<int> payload_type_;
  /// Packets of other types since the last of this one.
  int others_ = 0;
  bool interrupted_ = false;
  std::optional<RtpFormat> format_;
  int clock_rate_hz_ = 0;
  /// Why nothing is passed on, while that is so.
  std::string refusal_;
  FormatCheck check_;
  HoleFinder holes_;
  std::optional<Previous> previous_;
  std::optional<PcmDecoder> pcm_;
  std::optional<PayloadDecoder> decoder_;

  // Of the block to come.
  std::string gathered_;
  RtpPacket first_;
  nanoseconds arrival_{0};
  nanoseconds hole_{0};
  bool restarted_ = false;
};

}  // namespace suavity::cli
