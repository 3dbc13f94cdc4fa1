#include "cli/listen/feed.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "cli/audio/hole_finder.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;
using Verdict = RateCheck::Verdict;

/// The element's signal-timeout: after this and the latency, the readings have said NO_SIGNAL.
constexpr nanoseconds kOutage = 2s;
/// Sound that stays this far behind for two spans of the pace is not late but missing. Sound that
/// comes in bursts may be behind by one burst more.
constexpr nanoseconds kLongestLag = 100ms;
/// Less than this after a restart is jitter.
constexpr nanoseconds kShortestBreak = 15ms;
constexpr std::size_t kMaxHeldBytes = 64 << 20;
constexpr std::size_t kMaxWarnings = 32;
/// About as long as the sound that a warning is about stays in a reading's window.
constexpr nanoseconds kWarningLifetime = 10s;

bool is_same(const FrameLayout& a, const FrameLayout& b) {
  return a.type == b.type && a.byte_order == b.byte_order && a.channels == b.channels;
}

std::string swapped_bytes(const AudioBlock& block) {
  return fmt::format(
      "it sends each sample's bytes in the other order than the format says, which reads as noise; "
      "correct the sender, or give --format L{}{}/{}/{}",
      8 * sample_bytes(block.layout.type), block.layout.byte_order == std::endian::big ? "LE" : "",
      block.sample_rate_hz, block.layout.channels);
}

}  // namespace

Feed::Feed(SoundSink& sink, nanoseconds latency)
    : channels_(sink.channels()), outage_(kOutage + latency), sink_(&sink) {}

std::string Feed::fault_in(const AudioBlock& block) const {
  const int channels = block.layout.channels;
  if (channels < channels_) {
    return fmt::format("it has {} channel{}, counted from 0, and channel {} is asked for", channels,
                       channels == 1 ? "" : "s", channels_ - 1);
  }
  if (channels > kMaxChannels) {
    return fmt::format("it has {} channels, and at most {} are read", channels, kMaxChannels);
  }
  if (block.sample_rate_hz < kMinSampleRateHz || block.sample_rate_hz > kMaxSampleRateHz) {
    return fmt::format("its rate of {} Hz is outside the {} to {} Hz that are analysed",
                       block.sample_rate_hz, kMinSampleRateHz, kMaxSampleRateHz);
  }
  return {};
}

void Feed::discard() {
  stream_.reset();
  passed_until_.reset();
}

void Feed::push(const AudioBlock& block, const Arrival& arrival) {
  const std::lock_guard lock(mutex_);
  if (block.frames.empty()) return;
  ++status_.activity;
  status_.refusal = fault_in(block);
  if (!status_.refusal.empty()) return discard();
  if (!stream_ || stream_->rate_hz != block.sample_rate_hz ||
      !is_same(stream_->layout, block.layout)) {
    passed_until_.reset();
    stream_.emplace(block);
  }
  Stream& stream = *stream_;

  const nanoseconds now = std::max(arrival.time, last_arrival_);
  if (now - std::exchange(last_arrival_, now) > outage_) {
    stream.rate.doubt();
    stream.pace = {};
    stream.origin.reset();
    stream.held.clear();
    stream.held_bytes = 0;
    passed_until_.reset();
  }
  if (block.surround) note(kSurroundWarning);
  TimedBlock timed{.sound = block, .sender_time = arrival.sender_time};
  if (arrival.restarted) {
    stream.byte_order = {};
    timed.sender_time = arrival.sender_time.value_or(common::Time{});
  }
  stream.byte_order.observe(block);
  timed.sound.lost_before = advance(stream, block, {now, arrival.restarted});
  if (const auto pace = stream.pace.add(timed.sound.lost_before + block.count(), now)) {
    const std::uint64_t missing = frames_in(end_span(stream, *pace), stream.rate_hz);
    timed.sound.lost_before += missing;
    stream.place += static_cast<std::int64_t>(missing);
  }
  const std::int64_t place = stream.place - static_cast<std::int64_t>(block.count());

  if (stream.swapped || stream.rate.verdict() == Verdict::kWrong) {
    status_.refusal = stream.swapped ? swapped_bytes(block) : stream.rate.remark();
    stream.origin.reset();
    stream.held.clear();
    stream.held_bytes = 0;
    passed_until_.reset();
  } else if (stream.rate.verdict() == Verdict::kUnsure && stream.held_bytes < kMaxHeldBytes) {
    hold(stream, timed, place);
  } else {
    release(stream);
    pass_on(stream, timed, place);
  }
}

/// Moves the stream's place and origin past a block. Returns the frames lost before it.
std::uint64_t Feed::advance(Stream& stream, const AudioBlock& block, const Arrival& arrival) {
  std::uint64_t lost = block.lost_before;
  const auto frames = static_cast<std::int64_t>(lost + block.count());
  stream.place += frames;
  if (!stream.origin) {
    stream.origin = arrival.time - duration_of(stream.place, stream.rate_hz);
    stream.least_lag = stream.earlier_least_lag = 0ns;
  }
  nanoseconds lag = arrival.time - *stream.origin - duration_of(stream.place, stream.rate_hz);
  if (arrival.restarted && lag > kShortestBreak) {
    const std::uint64_t missing = frames_in(std::exchange(lag, 0ns), stream.rate_hz);
    lost += missing;
    stream.place += static_cast<std::int64_t>(missing);
  }
  // Sound cannot come before it is made, and it falls behind only as fast as a clock can be slow.
  *stream.origin += std::min(lag, duration_of(frames, stream.rate_hz) / kPoorestClock);
  stream.least_lag = std::min(stream.least_lag, lag);
  return lost;
}

/// Judges a span of the pace. Returns how much sound has gone missing unannounced.
nanoseconds Feed::end_span(Stream& stream, const PaceMeter::Pace& pace) {
  stream.rate.judge(pace);
  stream.swapped = stream.byte_order.swapped();
  const nanoseconds latest = std::exchange(stream.least_lag, nanoseconds::max());
  const nanoseconds lag = std::min(latest, std::exchange(stream.earlier_least_lag, latest));
  const nanoseconds burst =
      std::max(pace.longest_pause, std::exchange(stream.earlier_pause, pace.longest_pause));
  if (stream.rate.verdict() != Verdict::kRight) return 0ns;
  if (!stream.rate.remark().empty()) note(stream.rate.remark());
  if (lag <= kLongestLag + burst) return 0ns;
  stream.earlier_least_lag -= lag;
  note(fmt::format(
      "less sound comes than time passes, and the rest counts as lost; either it drops sound "
      "before sending, or its rate is below the {} Hz that it states",
      stream.rate_hz));
  return lag;
}

void Feed::hold(Stream& stream, TimedBlock block, std::int64_t place) {
  // The sink may pass over the first blocks, so the later ones repeat the sender's time.
  if (!block.sender_time && !stream.held.empty()) {
    const Held& last = stream.held.back();
    if (last.block.sender_time) {
      block.sender_time = *last.block.sender_time + duration_of(place - last.place, stream.rate_hz);
    }
  }
  stream.held.push_back({block, {block.sound.frames.begin(), block.sound.frames.end()}, place});
  stream.held_bytes += block.sound.frames.size() + sizeof(Held);
}

void Feed::release(Stream& stream) {
  stream.held_bytes = 0;
  for (Held& held : std::exchange(stream.held, {})) {
    held.block.sound.frames = held.frames;
    pass_on(stream, held.block, held.place);
  }
}

void Feed::pass_on(const Stream& stream, TimedBlock block, std::int64_t place) {
  if (sink_ == nullptr) return;
  const auto lost = static_cast<std::int64_t>(block.sound.lost_before);
  block.after_break = lost > 0 || !passed_until_;
  // Steering must not alter a hole's length.
  block.start =
      lost > 0 && passed_until_
          ? *passed_until_ + duration_of(lost, stream.rate_hz)
          : std::max(stream.origin.value_or(0ns) + duration_of(place, stream.rate_hz), 0ns);
  passed_until_ =
      block.start + duration_of(static_cast<std::int64_t>(block.sound.count()), stream.rate_hz);
  status_.flowing = true;
  sink_->take(block);
}

void Feed::refuse(const std::string& reason) {
  const std::lock_guard lock(mutex_);
  ++status_.activity;
  status_.refusal = reason;
  discard();
}

void Feed::note(const std::string& warning) {
  status_.standing_warning = warning;
  warned_at_ = last_arrival_;
  if (warned_.size() < kMaxWarnings && warned_.insert(warning).second) {
    status_.warnings.push_back(warning);
  }
}

void Feed::warn(const std::string& text) {
  const std::lock_guard lock(mutex_);
  note(text);
}

void Feed::finish() {
  const std::lock_guard lock(mutex_);
  if (stream_ && !stream_->byte_order.swapped()) release(*stream_);
}

void Feed::fail(const Failure& failure) {
  const std::lock_guard lock(mutex_);
  if (!status_.failure) status_.failure = failure;
}

Feed::Status Feed::status() {
  const std::lock_guard lock(mutex_);
  if (last_arrival_ - warned_at_ > kWarningLifetime) status_.standing_warning.clear();
  Status status = status_;
  status_.warnings.clear();
  return status;
}

void Feed::close() {
  const std::lock_guard lock(mutex_);
  sink_ = nullptr;
}

}  // namespace suavity::cli
