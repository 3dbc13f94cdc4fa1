#include "gst-plugin/stream_analysis.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "gst-plugin/handles.h"
#include "gst-plugin/ticker.h"

namespace suavity::gst {
namespace {

using namespace std::chrono_literals;

/// Without DISCONT or a GAP event, a smaller jump is a clock being corrected, and nothing is lost.
constexpr nanoseconds kLargestStep = 500ms;
/// The jitter buffer only guesses where a lost packet lay, so a GAP event shorter than this waits
/// for the next buffer to tell the hole's true length.
constexpr nanoseconds kSmallestTrustedGap = 100ms;
/// A longer hole gets one reading in all, so that a wild timestamp cannot cause millions.
constexpr nanoseconds kLongestHole = 60s;
/// Beyond this, a jump is a broken timestamp and no measure of anything.
constexpr nanoseconds kLongestJump = 24h * 365;
/// Sound that seems overdue for longer than this is no backlog: its timestamps are off.
constexpr nanoseconds kLongestBacklog = 500ms;

void check_channel(int channel, int channels) {
  if (channel < channels) return;
  throw std::invalid_argument(
      fmt::format("channel is {}, but the sound has {} channel{}, counted from 0", channel,
                  channels, channels == 1 ? "" : "s"));
}

}  // namespace

StreamAnalysis::StreamAnalysis(GstElement* element, GstPad* sink, StreamConfig config,
                               Handler on_reading)
    : sink_(sink), on_reading_(std::move(on_reading)), clock_(element) {
  reconfigure(std::move(config));
}

nanoseconds StreamAnalysis::duration_of(std::uint64_t frames) const {
  return nanoseconds(gst_util_uint64_scale_int(frames, GST_SECOND, sample_rate_hz_));
}

nanoseconds StreamAnalysis::position() const {
  return frames_ == 0 ? origin_ : origin_ + duration_of(frames_);
}

void StreamAnalysis::reconfigure(StreamConfig config) {
  if (sample_rate_hz_ != 0) check_channel(config.channel, layout_.channels);
  finish_analyser();
  config_ = std::move(config);
  layout_.channel = config_.channel;
  clock_.configure(config_.start_time, config_.ignore_sender_clock);
}

void StreamAnalysis::set_format(const FrameLayout& layout, int sample_rate_hz) {
  check_channel(config_.channel, layout.channels);
  if (sample_rate_hz != sample_rate_hz_) {
    finish_analyser();
    previous_.reset();
  }
  if (frame_bytes(layout) != frame_bytes_) partial_frame_.clear();
  layout_ = layout;
  layout_.channel = config_.channel;
  frame_bytes_ = frame_bytes(layout);
  sample_rate_hz_ = sample_rate_hz;
}

void StreamAnalysis::ask_upstream(bool has_data) {
  const Owned<GstQuery> query(gst_query_new_latency());
  // Playing without data and without an answer is a network source that has not connected yet.
  gboolean live = !has_data;
  GstClockTime latency = 0;
  if (gst_pad_peer_query(sink_, query.get())) {
    gst_query_parse_latency(query.get(), &live, &latency, nullptr);
  }
  liveness_ = live ? Liveness::kLive : Liveness::kNotLive;
  const nanoseconds bounded(std::min<GstClockTime>(latency, kLongestHole.count()));
  clock_.set_latency(live ? std::optional(bounded) : std::nullopt);
}

/// What comes before the first sound of a stream, and the first after its signal was lost.
void StreamAnalysis::begin(GstClockTime timestamp, const GstSegment& segment, nanoseconds age) {
  ask_upstream(true);
  if (std::exchange(signal_lost_, false)) {
    origin_ += std::max<nanoseconds>(Clock::now() - age - accounted_until_, 0ns);
  }
  overdue_since_.reset();
  if ((!live() || flushed_) && segment.format == GST_FORMAT_TIME) {
    const GstClockTime time = gst_segment_to_stream_time(&segment, GST_FORMAT_TIME, timestamp);
    if (time <= G_MAXINT64 / 2) origin_ = nanoseconds(time);
  }
  begun_ = true;
  flushed_ = ended_ = false;
}

/// Whether a NO_SIGNAL reading has covered the time of sound that was held up on its way.
bool StreamAnalysis::is_overdue(nanoseconds end_age) {
  const Clock::time_point now = Clock::now();
  if (now - end_age >= accounted_until_) return false;
  if (!overdue_since_) overdue_since_ = now;
  return now - *overdue_since_ < kLongestBacklog;
}

void StreamAnalysis::start_analyser() {
  if (analyser_) return;
  if (ring_) ring_->interrupt();
  analyser_.emplace(config_.settings, sample_rate_hz_, [this](const Reading& reading) {
    const nanoseconds stream_time = origin_ + reading.stream_time;
    on_reading_(reading, stream_time, clock_.stamp(stream_time, quiet_));
  });
}

void StreamAnalysis::finish_analyser() {
  if (analyser_) analyser_->finish();
  analyser_.reset();
  origin_ = position();
  frames_ = 0;
}

/// How far `timestamp` lies beyond the end of what came before it.
nanoseconds StreamAnalysis::distance_to(GstClockTime timestamp) const {
  if (!previous_ || !GST_CLOCK_TIME_IS_VALID(timestamp) || timestamp <= previous_->timestamp ||
      timestamp - previous_->timestamp > static_cast<GstClockTime>(kLongestJump.count())) {
    return 0ns;
  }
  return std::max(nanoseconds(timestamp - previous_->timestamp) - duration_of(previous_->frames),
                  0ns);
}

void StreamAnalysis::skip(nanoseconds hole) {
  if (hole > kLongestHole) {
    finish_analyser();
    clock_.forget();
    report_no_signal(hole);
    return;
  }
  const std::uint64_t frames =
      gst_util_uint64_scale_int_round(hole.count(), sample_rate_hz_, GST_SECOND);
  if (frames == 0) return;
  partial_frame_.clear();
  start_analyser();
  frames_ += frames;
  if (ring_) ring_->skip(frames);
  analyser_->skip(frames);
}

void StreamAnalysis::analyse(std::span<const std::byte> bytes) {
  start_analyser();
  const auto push_frames = [this](std::span<const std::byte> frames) {
    frames_ += frames.size() / frame_bytes_;
    if (ring_) ring_->add(frames, layout_, sample_rate_hz_);
    analyser_->push(frames, layout_);
  };
  if (!partial_frame_.empty()) {
    const auto rest = bytes.first(std::min(bytes.size(), frame_bytes_ - partial_frame_.size()));
    partial_frame_.insert(partial_frame_.end(), rest.begin(), rest.end());
    if (partial_frame_.size() < frame_bytes_) return;
    push_frames(partial_frame_);
    bytes = bytes.subspan(rest.size());
  }
  const auto left_over = bytes.last(bytes.size() % frame_bytes_);
  push_frames(bytes.first(bytes.size() - left_over.size()));
  partial_frame_.assign(left_over.begin(), left_over.end());
}

void StreamAnalysis::push(GstBuffer* buffer, const GstSegment& segment) {
  if (sample_rate_hz_ == 0) throw std::invalid_argument("sound came before its format");
  const MappedBuffer mapped(buffer, GST_MAP_READ);
  if (!mapped) throw std::runtime_error("a buffer cannot be read");
  if (mapped.size() == 0) return;

  const GstClockTime timestamp = GST_BUFFER_PTS(buffer);
  if (!begun_) {
    const nanoseconds age = signal_lost_ ? clock_.age_of(buffer, segment) : 0ns;
    if (signal_lost_ && is_overdue(age - duration_of(mapped.size() / frame_bytes_))) return;
    begin(timestamp, segment, age);
  }
  heard_ = true;

  const bool announced = GST_CLOCK_TIME_IS_VALID(std::exchange(gap_end_, GST_CLOCK_TIME_NONE)) ||
                         GST_BUFFER_IS_DISCONT(buffer);
  const nanoseconds distance = segment.rate > 0 ? distance_to(timestamp) : 0ns;
  if (announced || distance > kLargestStep) skip(distance);

  clock_.observe(buffer, segment, position());
  const std::uint64_t frames_before = frames_;
  analyse(std::as_bytes(std::span(mapped.data(), mapped.size())));

  const std::uint64_t frames = frames_ - frames_before;
  buffer_duration_ = duration_of(frames);
  if (GST_CLOCK_TIME_IS_VALID(timestamp)) {
    previous_ = Span{timestamp, frames};
  } else if (previous_) {
    previous_->frames += frames;
  }
}

void StreamAnalysis::gap(GstClockTime timestamp, GstClockTime duration, const GstSegment& segment) {
  // Once the signal counts as lost, the ticks account for the time.
  if (sample_rate_hz_ == 0 || signal_lost_ || !GST_CLOCK_TIME_IS_VALID(timestamp)) return;
  if (!begun_) begin(timestamp, segment, 0ns);
  if (!previous_) previous_ = Span{timestamp, 0};
  gap_end_ = timestamp + (GST_CLOCK_TIME_IS_VALID(duration) ? duration : 0);

  const nanoseconds hole = distance_to(gap_end_);
  if (hole < kSmallestTrustedGap) return;
  skip(hole);
  previous_ = Span{gap_end_, 0};
  heard_ = true;
}

void StreamAnalysis::end_of_stream() {
  skip(distance_to(gap_end_));
  finish_analyser();
  flush();
  ended_ = true;
}

void StreamAnalysis::flush() {
  analyser_.reset();
  origin_ = position();
  frames_ = 0;
  partial_frame_.clear();
  previous_.reset();
  gap_end_ = GST_CLOCK_TIME_NONE;
  clock_.forget();
  begun_ = ended_ = signal_lost_ = false;
  flushed_ = true;
  resume();
}

void StreamAnalysis::resume() {
  quiet_ticks_ = 0;
  accounted_until_ = Clock::now();
}

void StreamAnalysis::report_no_signal(nanoseconds duration) {
  origin_ += duration;
  Reading reading;
  reading.state = State::kNoSignal;
  reading.duration = duration;
  on_reading_(reading, origin_, clock_.stamp(origin_, 0ns));
}

void StreamAnalysis::tick() {
  if (std::exchange(heard_, false)) return resume();
  if (ended_ || liveness_ == Liveness::kNotLive || config_.signal_timeout == 0ns) return;

  // Ticks are counted, not seconds, so that a process that was held up first reads its sockets.
  const nanoseconds waited = ++quiet_ticks_ * Ticker::kPeriod;
  const Clock::time_point now = Clock::now();
  if (signal_lost_) {
    if (now - accounted_until_ < config_.settings.interval - Ticker::kPeriod / 2) return;
  } else {
    if (waited < config_.signal_timeout + buffer_duration_) return;
    if (liveness_ == Liveness::kUnknown) ask_upstream(false);
    // A jitter buffer holds everything back while it waits for one packet.
    if (!live() || waited < config_.signal_timeout + buffer_duration_ + clock_.latency()) return;
    quiet_ = now - accounted_until_;
    finish_analyser();
    quiet_ = 0ns;
    previous_.reset();
    partial_frame_.clear();
    gap_end_ = GST_CLOCK_TIME_NONE;
    clock_.forget();
    begun_ = false;
    signal_lost_ = true;
  }
  quiet_ticks_ = 0;
  report_no_signal(now - std::exchange(accounted_until_, now));
}

}  // namespace suavity::gst
