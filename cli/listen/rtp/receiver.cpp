#include "cli/listen/rtp/receiver.h"

#include <fmt/core.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

/// So many datagrams without a stream among them are something else.
constexpr int kStraysNeeded = 16;
/// Fewer packets of another type are comfort noise or key presses between the sound's.
constexpr int kOthersNeeded = 8;
constexpr std::size_t kMaxReports = 8;
/// A report whose timestamp is further than this from the packets' is not about them.
constexpr nanoseconds kLargestReportSkew = 5s;
/// So that a backlog keeps its packets' own times.
constexpr nanoseconds kLongestGathering = 40ms;

std::string name_of(const RtpPacket& packet) {
  sockaddr_storage address{};
  const auto size = static_cast<socklen_t>(std::min(packet.origin.size(), sizeof address));
  packet.origin.copy(reinterpret_cast<char*>(&address), size);
  std::array<char, NI_MAXHOST> host{};
  const bool known = getnameinfo(reinterpret_cast<sockaddr*>(&address), size, host.data(),
                                 host.size(), nullptr, 0, NI_NUMERICHOST) == 0;
  return fmt::format("{}{}SSRC {:08x}", host.data(), known ? ", " : "", packet.ssrc);
}

std::string describe_rival(const RtpPacket& packet, bool takes_over) {
  return fmt::format("a second sender ({}) {}; give each a port of its own", name_of(packet),
                     takes_over ? "is scored from now on, since the first has fallen silent"
                                : "sends here too, and is passed over while the first lives");
}

bool is_sound(const RtpFormat& format) {
  return format.encoding != "CN" && format.encoding != "TELEPHONE-EVENT";
}

}  // namespace

RtpReceiver::RtpReceiver(Feed& feed, RtpFormats described, std::optional<RtpFormat> given,
                         nanoseconds latency)
    : feed_(feed),
      described_(std::move(described)),
      given_(std::move(given)),
      sequencer_(latency, std::bind_front(&RtpReceiver::take_in_order, this),
                 [this](const RtpPacket& packet, bool takes_over) {
                   feed_.warn(describe_rival(packet, takes_over));
                 }) {
  sequencer_.set_clock_rate(given_ ? given_->rate_hz : described_.begin()->second.rate_hz);
}

void RtpReceiver::take(std::string_view datagram, nanoseconds arrival, std::string_view origin) {
  if (is_rtcp(datagram)) return take_rtcp(datagram, arrival);
  if (auto packet = parse_rtp(datagram)) {
    packet->arrival = arrival;
    packet->origin = origin;
    sequencer_.add(*packet);
  }
  strays_ = sequencer_.has_sender(arrival) ? 0 : std::min(strays_ + 1, kStraysNeeded);
  if (strays_ == kStraysNeeded) {
    feed_.refuse(
        "its packets are not RTP; the sender must put an RTP header before the samples, with a "
        "sequence number that rises");
  }
}

void RtpReceiver::take_rtcp(std::string_view datagram, nanoseconds arrival) {
  auto report = parse_sender_report(datagram);
  if (!report) return;
  report->arrival = arrival;
  if (reports_.size() == kMaxReports) reports_.pop_front();
  reports_.push_back(*report);
}

void RtpReceiver::flush(nanoseconds now) {
  sequencer_.expire(now);
  pass_gathered();
}

void RtpReceiver::start_stream() {
  pass_gathered();
  std::erase_if(reports_, [this](const SenderReport& report) { return report.arrival < arrival_; });
  payload_type_.reset();
  restarted_ = true;
}

void RtpReceiver::choose_format(int payload_type) {
  pass_gathered();
  restarted_ = restarted_ || payload_type_.has_value();
  payload_type_ = payload_type;
  previous_.reset();
  decoder_.reset();
  check_ = {};
  holes_ = {};
  refusal_.clear();

  const auto described = described_.find(payload_type);
  const std::optional<RtpFormat> standard = static_rtp_format(payload_type);
  const std::optional<RtpFormat> own = described != described_.end() ? described->second : standard;
  format_ = given_ ? given_ : own;
  // Simple senders put any payload type on wide samples, whose size is checked in any case.
  const bool wide = format_ && format_->pcm && format_->pcm->coding == PcmFormat::Coding::kWide;
  if (!format_) {
    refusal_ = fmt::format(
        "it sends payload type {}, which its description does not list; say what that is with "
        "--format",
        payload_type);
  } else if (own && !is_sound(*own)) {
    refusal_ = "it sends no samples, only signals for silence; turn off its silence suppression";
  } else if (described == described_.end() && standard && !wide &&
             standard->encoding != format_->encoding) {
    refusal_ = fmt::format(
        "it sends {} (payload type {}), and the format says {}; correct the format's encoding",
        standard->encoding, payload_type, format_->encoding);
  }
  if (!format_ || !refusal_.empty()) return format_.reset();
  clock_rate_hz_ = format_->rate_hz;
  sequencer_.set_clock_rate(clock_rate_hz_);
  pcm_.reset();
}

void RtpReceiver::take_in_order(const RtpPacket& packet, Link link) {
  if (link == Link::kNewStream) start_stream();
  interrupted_ = interrupted_ || link != Link::kNext;
  if (packet.payload.empty()) return;
  if (packet.payload_type != payload_type_) {
    interrupted_ = true;
    if (format_ && payload_type_ && ++others_ < kOthersNeeded) return;
    choose_format(packet.payload_type);
  }
  others_ = 0;
  if (format_) {
    const bool follows = !std::exchange(interrupted_, false);
    check_and_measure(*format_, packet, follows);
    decode(*format_, packet, follows);
  }
  if (!refusal_.empty()) feed_.refuse(refusal_);
}

/// Judges the previous packet by this one's timestamp, and notes any hole between them.
void RtpReceiver::check_and_measure(const RtpFormat& format, const RtpPacket& packet,
                                    bool follows) {
  if (!previous_) return;
  const nanoseconds stamped = time_between(previous_->timestamp, packet.timestamp, format.rate_hz);
  if (follows) check_.observe(previous_->decoded, stamped);
  if (check_.fits()) {
    refusal_.clear();
  } else if (refusal_.empty() && format.pcm) {
    refusal_ = fmt::format(
        "it sends {:.3g} bytes for a sample of all channels, and the format says {}; correct the "
        "format's encoding, channels or rate, at the sender or with --format",
        static_cast<double>(previous_->bytes) / (packet.timestamp - previous_->timestamp),
        format.pcm->bytes_per_frame());
  } else if (refusal_.empty()) {
    refusal_ = fmt::format(
        "its packets decode as {} to {:.3g} ms each, and their timestamps say {:.3g} ms; correct "
        "the format's encoding or rate, at the sender or with --format",
        format.encoding, previous_->decoded / 1.0ms, stamped / 1.0ms);
  }

  const nanoseconds step = stamped - previous_->decoded;
  const nanoseconds hole = follows ? holes_.hole(previous_->decoded, step) : std::max(step, 0ns);
  if (hole > 0ns || !follows) pass_gathered();
  hole_ += hole;
}

void RtpReceiver::decode(const RtpFormat& format, const RtpPacket& packet, bool follows) {
  Previous& previous = previous_.emplace(Previous{packet.timestamp, packet.payload.size()});
  if (packet.arrival - first_.arrival > kLongestGathering) pass_gathered();
  if (gathered_.empty()) first_ = packet;
  arrival_ = packet.arrival;
  if (format.pcm) {
    if (!pcm_ || !follows) pcm_.emplace(*format.pcm);
    previous.decoded = duration_of(std::ssize(packet.payload), format.rate_hz) /
                       static_cast<int>(format.pcm->bytes_per_frame());
    gathered_ += packet.payload;
    return;
  }
  if (!decoder_) {
    decoder_.emplace(format, [this](const AudioBlock& block) {
      if (previous_) {
        previous_->decoded +=
            duration_of(static_cast<std::int64_t>(block.count()), block.sample_rate_hz);
      }
      pass(block);
    });
  }
  decoder_->decode(packet, !follows);
}

void RtpReceiver::pass_gathered() {
  if (pcm_ && !gathered_.empty()) pass(pcm_->decode(gathered_));
  gathered_.clear();
}

void RtpReceiver::pass(AudioBlock block) {
  block.lost_before = frames_in(std::exchange(hole_, 0ns), block.sample_rate_hz);
  if (!refusal_.empty()) return;
  feed_.push(block, {arrival_, std::exchange(restarted_, false), take_sender_time()});
}

/// Each report is used once, so that the sender's time lapses when they stop.
std::optional<common::Time> RtpReceiver::take_sender_time() {
  std::optional<common::Time> time;
  std::erase_if(reports_, [&](const SenderReport& report) {
    if (report.ssrc != first_.ssrc) return false;
    const nanoseconds since = time_between(report.timestamp, first_.timestamp, clock_rate_hz_);
    const nanoseconds age = first_.arrival - report.arrival;
    if (age < kLargestReportSkew && std::chrono::abs(since - age) < kLargestReportSkew) {
      time = report.time + since;
    }
    return true;
  });
  return time;
}

}  // namespace suavity::cli
