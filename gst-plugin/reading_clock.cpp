#include "gst-plugin/reading_clock.h"

#include <algorithm>

#include "gst-plugin/handles.h"

namespace suavity::gst {
namespace {

using namespace std::chrono_literals;

/// PTP counts atomic time, which has been this far ahead of UTC since 2017.
constexpr std::chrono::seconds kTaiToUtc{37};
/// A sender that says it is earlier counts from its own start, in 1900, 1970 or 2000.
constexpr common::Time kEarliestSetClock = std::chrono::sys_days(std::chrono::year(2010) / 1 / 1);
/// Sender reports come every few seconds. After this long without one, the host's clock is better.
constexpr std::chrono::seconds kReferenceLifetime{60};
/// Timestamps that lag by more than the latency and this have drifted from the pipeline's clock.
constexpr std::chrono::seconds kLongestHoldUp{1};

/// kHost if the sender says only that its clock is not set.
std::optional<Stamp> sender_stamp(GstBuffer* buffer) {
  std::optional<Stamp> unset;
  gpointer position = nullptr;
  while (const GstMeta* found = gst_buffer_iterate_meta_filtered(
             buffer, &position, GST_REFERENCE_TIMESTAMP_META_API_TYPE)) {
    const auto* meta = reinterpret_cast<const GstReferenceTimestampMeta*>(found);
    if (meta->timestamp > G_MAXINT64 || gst_caps_get_size(meta->reference) == 0) continue;
    const GstStructure* kind = gst_caps_get_structure(meta->reference, 0);
    const common::Time time{nanoseconds(meta->timestamp)};
    const bool ptp = gst_structure_has_name(kind, "timestamp/x-ptp");
    if (!ptp && !gst_structure_has_name(kind, "timestamp/x-ntp")) continue;
    // Where an SDP names a PTP clock, the jitter buffer calls the sender reports' NTP time PTP too.
    // The two epochs are 70 years apart, so the time itself tells.
    const Stamp as_ntp{time - common::kNtpToUnixEpoch, ClockKind::kNtp};
    const Stamp as_ptp{time - kTaiToUtc, ClockKind::kPtp};
    if (as_ntp.time >= kEarliestSetClock) return as_ntp;
    if (ptp && as_ptp.time >= kEarliestSetClock) return as_ptp;
    unset.emplace();
  }
  return unset;
}

}  // namespace

void ReadingClock::configure(std::optional<common::Time> start_time, bool ignore_sender_clock) {
  start_time_ = start_time;
  ignore_sender_clock_ = ignore_sender_clock;
  reference_.reset();
}

void ReadingClock::observe(GstBuffer* buffer, const GstSegment& segment, nanoseconds stream_time) {
  running_offset_.reset();
  if (const auto running = running_time(buffer, segment)) running_offset_ = *running - stream_time;
  if (ignore_sender_clock_) return;
  // The parts of a buffer that was split all carry the time of the first.
  const auto stamp = sender_stamp(buffer);
  if (stamp && stamp->clock == ClockKind::kHost) {
    reference_.reset();
  } else if (stamp && (!reference_ || reference_->stamp.time != stamp->time)) {
    reference_ = Reference{stream_time, *stamp};
  }
}

void ReadingClock::forget() {
  running_offset_.reset();
  reference_.reset();
}

std::optional<nanoseconds> ReadingClock::running_time(GstBuffer* buffer,
                                                      const GstSegment& segment) const {
  if (!latency_ || segment.format != GST_FORMAT_TIME) return std::nullopt;
  const GstClockTime running =
      gst_segment_to_running_time(&segment, GST_FORMAT_TIME, GST_BUFFER_PTS(buffer));
  return running <= G_MAXINT64 ? std::optional(nanoseconds(running)) : std::nullopt;
}

std::optional<nanoseconds> ReadingClock::time_since(nanoseconds running) const {
  const Owned<GstClock> clock(gst_element_get_clock(element_));
  if (!clock) return std::nullopt;
  const nanoseconds running_now(
      GST_CLOCK_DIFF(gst_element_get_base_time(element_), gst_clock_get_time(clock.get())));
  return running_now - running;
}

std::optional<nanoseconds> ReadingClock::age(nanoseconds stream_time) const {
  return running_offset_ ? time_since(stream_time + *running_offset_) : std::nullopt;
}

nanoseconds ReadingClock::age_of(GstBuffer* buffer, const GstSegment& segment) const {
  const auto running = running_time(buffer, segment);
  return running ? std::max(time_since(*running).value_or(0ns), 0ns) : 0ns;
}

Stamp ReadingClock::stamp(nanoseconds stream_time, nanoseconds quiet) const {
  if (start_time_) return {*start_time_ + stream_time, ClockKind::kStartTime};
  if (reference_ && stream_time - reference_->stream_time < kReferenceLifetime) {
    return {reference_->stamp.time + (stream_time - reference_->stream_time),
            reference_->stamp.clock};
  }
  const nanoseconds oldest = quiet + latency_.value_or(0ns) + kLongestHoldUp;
  return {
      std::chrono::system_clock::now() - std::clamp(age(stream_time).value_or(quiet), 0ns, oldest),
      ClockKind::kHost};
}

}  // namespace suavity::gst
