#include "cli/listen/rtp/sequencer.h"

#include <algorithm>
#include <utility>

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

/// Timestamps that are further than this from where they could be have started anew.
constexpr nanoseconds kSlack = 1s;
/// How long the stream must be silent to give way: to a run that began when it ended, and to a
/// second sender that was heard beside it.
constexpr nanoseconds kSuccession = 300ms;
constexpr nanoseconds kLifetime = 2500ms;
/// A run that has gone on beside the stream for this long is a second sender.
constexpr nanoseconds kOverlap = 250ms;
constexpr nanoseconds kNamingInterval = 1s;
/// A run is RTP once its sequence number has risen so often, by at most so much.
constexpr int kStepsNeeded = 3;
constexpr int kLongestStep = 100;
constexpr std::size_t kMaxNewcomers = 8;
constexpr std::size_t kMaxNewcomerBytes = 4 << 20;
constexpr std::size_t kMaxWaitingBytes = 64 << 20;

int steps_between(const RtpPacket& from, const RtpPacket& to) {
  return static_cast<std::int16_t>(to.sequence - from.sequence);
}

RtpPacket header_of(RtpPacket packet) {
  packet.payload = packet.origin = {};
  return packet;
}

}  // namespace

RtpPacket RtpSequencer::Kept::get() const {
  RtpPacket packet = packet_;
  packet.payload = payload_;
  packet.origin = origin_;
  return packet;
}

RtpSequencer::Sender::Sender(const RtpPacket& first)
    : ssrc(first.ssrc),
      origin(first.origin),
      newest(header_of(first)),
      first_heard(first.arrival),
      last_heard(first.arrival) {}

/// Boards with the same firmware often have the same SSRC.
bool RtpSequencer::Sender::sent(const RtpPacket& packet) const {
  return packet.ssrc == ssrc && packet.origin == origin;
}

RtpSequencer::RtpSequencer(nanoseconds latency, PacketHandler on_packet, RivalHandler on_rival)
    : latency_(latency), on_packet_(std::move(on_packet)), on_rival_(std::move(on_rival)) {}

bool RtpSequencer::has_sender(nanoseconds now) const {
  return sender_ && now - sender_->last_heard < kLifetime;
}

/// Whether the packet's timestamp agrees with its number, and claims no sound that is yet to be
/// made.
bool RtpSequencer::fits(const RtpPacket& newest, const RtpPacket& packet) const {
  const nanoseconds step = time_between(newest.timestamp, packet.timestamp, rate_hz_);
  if (steps_between(newest, packet) <= 0) return step <= kSlack && step >= -latency_ - kSlack;
  return step >= -kSlack && step <= packet.arrival - newest.arrival + kSlack;
}

void RtpSequencer::add(const RtpPacket& packet) {
  bool merely_late = false;
  if (sender_ && sender_->sent(packet) && fits(sender_->newest, packet)) {
    merely_late = !take(*sender_, packet);
    if (!merely_late) return expire(packet.arrival);
  }
  consider(packet, merely_late);
}

/// False for a packet whose turn has passed.
bool RtpSequencer::take(Sender& sender, const RtpPacket& packet) {
  const std::int64_t number = newest_number_ + steps_between(sender.newest, packet);
  if (number < next_number_) return false;
  const nanoseconds pause = packet.arrival - std::exchange(sender.last_heard, packet.arrival);
  pause_ = std::min(std::max(pause, pause_ - pause / 10), kLifetime);
  if (number > newest_number_) {
    newest_number_ = number;
    sender.newest = header_of(packet);
  }
  if (number != next_number_) {
    const auto [kept, added] = waiting_.try_emplace(number, packet);
    if (added) waiting_bytes_ += kept->second.bytes();
    return true;
  }
  RtpPacket due = packet;
  // It was made before those that overtook it.
  if (!waiting_.empty())
    due.arrival = std::min(due.arrival, waiting_.begin()->second.get().arrival);
  release(due, number);
  return true;
}

void RtpSequencer::release(const RtpPacket& packet, std::int64_t number) {
  const bool in_turn = std::exchange(next_number_, number + 1) == number;
  const Link link = in_turn ? Link::kNext : Link::kAfterLoss;
  on_packet_(packet, std::exchange(new_stream_, false) ? Link::kNewStream : link);
}

void RtpSequencer::release_first() {
  const auto first = waiting_.extract(waiting_.begin());
  waiting_bytes_ -= first.mapped().bytes();
  if (first.key() >= next_number_) release(first.mapped().get(), first.key());
}

void RtpSequencer::expire(nanoseconds now) {
  while (!waiting_.empty() &&
         (waiting_.begin()->first <= next_number_ || waiting_bytes_ > kMaxWaitingBytes ||
          now - waiting_.begin()->second.get().arrival >= latency_)) {
    release_first();
  }
}

RtpSequencer::Newcomer& RtpSequencer::newcomer_of(const RtpPacket& packet) {
  std::erase_if(newcomers_, [&](const Newcomer& each) {
    return packet.arrival - each.sender.last_heard > kLifetime ||
           (each.sender.sent(packet) &&
            (std::abs(steps_between(each.sender.newest, packet)) > kLongestStep ||
             !fits(each.sender.newest, packet)));
  });
  const auto known = std::ranges::find_if(
      newcomers_, [&](const Newcomer& each) { return each.sender.sent(packet); });
  if (known != newcomers_.end()) return *known;
  if (newcomers_.size() == kMaxNewcomers) {
    newcomers_.erase(std::ranges::min_element(newcomers_, {}, &Newcomer::steps));
  }
  return newcomers_.emplace_back(packet);
}

void RtpSequencer::consider(const RtpPacket& packet, bool merely_late) {
  Newcomer& newcomer = newcomer_of(packet);
  newcomer.sender.last_heard = packet.arrival;
  if (steps_between(newcomer.sender.newest, packet) > 0) {
    newcomer.sender.newest = header_of(packet);
    newcomer.steps = std::min(newcomer.steps + 1, kStepsNeeded);
  }
  const nanoseconds silent_since = sender_ ? sender_->last_heard : nanoseconds::min();
  while (!newcomer.packets.empty() && (newcomer.bytes > kMaxNewcomerBytes ||
                                       newcomer.packets.front().get().arrival < silent_since)) {
    newcomer.bytes -= newcomer.packets.front().bytes();
    newcomer.packets.pop_front();
  }
  newcomer.bytes += newcomer.packets.emplace_back(packet).bytes();
  if (newcomer.steps < kStepsNeeded) return;

  const bool rival = silent_since > newcomer.sender.first_heard + kOverlap;
  if (rival && !merely_late && packet.arrival >= newcomer.next_naming) {
    newcomer.next_naming = packet.arrival + kNamingInterval;
    on_rival_(packet, false);
  }
  const nanoseconds patience = rival ? kLifetime : std::clamp(3 * pause_, kSuccession, kLifetime);
  if (packet.arrival < silent_since + patience) return;
  const auto place = newcomers_.begin() + (&newcomer - newcomers_.data());
  Newcomer chosen = std::move(*place);
  newcomers_.erase(place);
  adopt(std::move(chosen), rival);
  if (rival && !merely_late) on_rival_(packet, true);
}

void RtpSequencer::adopt(Newcomer newcomer, bool rival) {
  while (!waiting_.empty()) release_first();
  // Another machine's sound must not join on to the last one's.
  if (rival) newcomer.packets.erase(newcomer.packets.begin(), newcomer.packets.end() - 1);

  const RtpPacket first = newcomer.packets.front().get();
  const int steps = sender_ ? steps_between(sender_->newest, first) : 0;
  new_stream_ =
      !sender_ || rival || steps <= 0 || steps > kLongestStep || !fits(sender_->newest, first);
  newest_number_ += new_stream_ ? 0 : steps;
  if (new_stream_) next_number_ = newest_number_;
  Sender& sender = sender_.emplace(first);
  for (const Kept& kept : newcomer.packets) {
    take(sender, kept.get());
    expire(kept.get().arrival);
  }
}

}  // namespace suavity::cli
