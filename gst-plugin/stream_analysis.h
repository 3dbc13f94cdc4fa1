#pragma once

#include <gst/gst.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "gst-plugin/publisher/clip_ring.h"
#include "gst-plugin/reading_clock.h"
#include "suavity/analysis/analyser.h"

namespace suavity::gst {

struct StreamConfig {
  std::string source_id;
  Settings settings;
  int channel = 0;
  std::optional<common::Time> start_time;
  bool ignore_sender_clock = false;
  nanoseconds signal_timeout{0};
};

/// Turns what passes a pad into timed readings: it feeds an analyser, tells holes from timestamp
/// steps, and speaks up when a live stream stops.
///
/// Call it with the sink pad's stream lock held. Any call may throw what the analyser does.
class StreamAnalysis {
 public:
  /// `stream_time` replaces the reading's own, which starts again with each analyser.
  using Handler = std::function<void(const Reading&, nanoseconds stream_time, const Stamp&)>;

  StreamAnalysis(GstElement* element, GstPad* sink, StreamConfig config, Handler on_reading);
  StreamAnalysis(const StreamAnalysis&) = delete;
  StreamAnalysis& operator=(const StreamAnalysis&) = delete;

  const StreamConfig& config() const { return config_; }
  bool live() const { return liveness_ != Liveness::kNotLive; }

  /// From now on the analysed sound also goes into `ring`.
  void keep_sound(std::shared_ptr<ClipRing> ring) { ring_ = std::move(ring); }

  /// Reports what is pending under the old settings, and analyses afresh.
  void reconfigure(StreamConfig config);
  /// `layout.channel` is not used. Throws std::invalid_argument if the chosen channel is missing.
  void set_format(const FrameLayout& layout, int sample_rate_hz);

  void push(GstBuffer* buffer, const GstSegment& segment);
  void gap(GstClockTime timestamp, GstClockTime duration, const GstSegment& segment);
  /// Timestamps after a new segment do not follow from those before.
  void start_segment() { previous_.reset(); }
  void end_of_stream();
  /// Discards what is pending. Stream time goes on from wherever the next buffer lies.
  void flush();

  /// To be called every Ticker::kPeriod while playing.
  void tick();
  /// Time spent paused is not time without a signal.
  void resume();

 private:
  using Clock = std::chrono::steady_clock;
  enum class Liveness { kUnknown, kLive, kNotLive };

  /// What was last taken, be it sound or a hole.
  struct Span {
    GstClockTime timestamp;
    std::uint64_t frames;
  };

  nanoseconds duration_of(std::uint64_t frames) const;
  nanoseconds position() const;
  void ask_upstream(bool has_data);
  void begin(GstClockTime timestamp, const GstSegment& segment, nanoseconds age);
  bool is_overdue(nanoseconds end_age);
  void start_analyser();
  void finish_analyser();
  nanoseconds distance_to(GstClockTime timestamp) const;
  void skip(nanoseconds hole);
  void analyse(std::span<const std::byte> bytes);
  void report_no_signal(nanoseconds duration);

  GstPad* sink_;
  StreamConfig config_;
  Handler on_reading_;
  ReadingClock clock_;
  FrameLayout layout_;
  std::size_t frame_bytes_ = 0;
  int sample_rate_hz_ = 0;
  Liveness liveness_ = Liveness::kUnknown;

  /// May be null.
  std::shared_ptr<ClipRing> ring_;
  std::optional<Analyser> analyser_;
  /// The stream time at which the analyser started, and the frames that it has passed since.
  nanoseconds origin_{0};
  std::uint64_t frames_ = 0;
  /// The start of a frame that the last buffer cut off.
  std::vector<std::byte> partial_frame_;
  std::optional<Span> previous_;
  /// The end of a GAP event that no buffer has followed yet.
  GstClockTime gap_end_ = GST_CLOCK_TIME_NONE;
  bool begun_ = false;
  bool flushed_ = false;
  bool ended_ = false;

  /// Set by each buffer and cleared by each tick, so that buffers cost no look at a clock.
  bool heard_ = false;
  nanoseconds buffer_duration_{0};
  int quiet_ticks_ = 0;
  /// Up to when the readings account for the time without buffers.
  Clock::time_point accounted_until_ = Clock::now();
  nanoseconds quiet_{0};
  bool signal_lost_ = false;
  std::optional<Clock::time_point> overdue_since_;
};

}  // namespace suavity::gst
