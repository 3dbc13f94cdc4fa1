#pragma once

#include <gst/gst.h>

#include <chrono>
#include <optional>

#include "common/times.h"

namespace suavity::gst {

using std::chrono::nanoseconds;

enum class ClockKind { kHost, kNtp, kPtp, kStartTime };

struct Stamp {
  common::Time time;
  ClockKind clock = ClockKind::kHost;
};

/// Tells when a place in the stream was heard.
///
/// Samples are counted only from the latest buffer or sender's reference, so that a sample clock
/// which is off never adds up to a wrong time.
class ReadingClock {
 public:
  explicit ReadingClock(GstElement* element) : element_(element) {}

  /// A `start_time` overrules every clock.
  void configure(std::optional<common::Time> start_time, bool ignore_sender_clock);
  /// The longest that upstream holds live sound. Absent when the stream is not live.
  void set_latency(std::optional<nanoseconds> latency) { latency_ = latency; }
  nanoseconds latency() const { return latency_.value_or(nanoseconds(0)); }
  /// How long ago a live buffer's start was heard; 0 if that is not known.
  nanoseconds age_of(GstBuffer* buffer, const GstSegment& segment) const;

  /// Notes a buffer that starts at `stream_time`.
  void observe(GstBuffer* buffer, const GstSegment& segment, nanoseconds stream_time);
  /// Forgets the buffers seen, when the stream no longer follows from them.
  void forget();

  /// `quiet` is how long ago the latest buffer came.
  Stamp stamp(nanoseconds stream_time, nanoseconds quiet) const;

 private:
  struct Reference {
    nanoseconds stream_time;
    Stamp stamp;
  };

  std::optional<nanoseconds> running_time(GstBuffer* buffer, const GstSegment& segment) const;
  std::optional<nanoseconds> time_since(nanoseconds running) const;
  std::optional<nanoseconds> age(nanoseconds stream_time) const;

  GstElement* element_;
  std::optional<common::Time> start_time_;
  bool ignore_sender_clock_ = false;
  std::optional<nanoseconds> latency_;
  /// The latest buffer's running time less its stream time.
  std::optional<nanoseconds> running_offset_;
  std::optional<Reference> reference_;
};

}  // namespace suavity::gst
