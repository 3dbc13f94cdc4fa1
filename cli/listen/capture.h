#pragma once

#include <gst/gst.h>

#include <atomic>
#include <cstdint>
#include <future>
#include <optional>
#include <string>

#include "cli/audio/pipelines.h"
#include "cli/listen/failure.h"
#include "cli/listen/format_check.h"
#include "cli/listen/microphone.h"
#include "cli/listen/packet_timeline.h"
#include "cli/listen/scoring.h"

namespace suavity::cli {

/// One attempt to get sound from a microphone: a pipeline that is thrown away when it fails.
class Capture {
 public:
  /// Pushes raw sound to `scoring`, from a thread of its own.
  /// Throws std::runtime_error for a GStreamer element that is not installed.
  Capture(const Microphone& microphone, Scoring& scoring);
  Capture(const Capture&) = delete;
  Capture& operator=(const Capture&) = delete;
  ~Capture();

  /// Opening a device can take half a minute to fail, and the destructor would wait for that.
  bool starting() const;
  /// The buffers passed on, or held back for a mismatch, so far.
  std::uint64_t buffers() const { return buffers_; }
  /// Why the sound that comes is held back; empty when it is not.
  std::string mismatch() const { return format_check_ ? format_check_->mismatch() : ""; }
  /// Why the attempt has ended, if it has. It does not wait.
  std::optional<Failure> failure();

 private:
  GstElement* add(const char* factory, const char* package = kGoodPlugins);
  GstElement* add_decoder();
  void add_rtsp(GstElement* decoder);
  void add_rtp(GstElement* decoder);
  void add_http(GstElement* decoder);
  void add_device();
  void identify(GstElement* source) const;

  bool check_packet(GstBuffer* buffer);
  void adjust_rtp_caps(GstPadProbeInfo* info);
  void adjust_rtp_time(GstPadProbeInfo* info);
  void forward_event(GstEvent* event);
  void forward_buffer(GstBuffer* buffer);
  void fail(const char* reason) noexcept;

  const Microphone& microphone_;
  Scoring& scoring_;
  std::optional<FormatCheck> format_check_;
  const gst::Owned<GstElement> pipeline_;
  GstElement* convert_ = nullptr;
  std::shared_future<GstStateChangeReturn> start_;
  std::string missing_plugin_;

  std::atomic<std::uint64_t> buffers_ = 0;
  std::atomic<bool> audio_selected_ = false;
  std::atomic<bool> video_only_ = false;
  /// The channels of an L16 or L24 stream, which its depayloader is not told of.
  std::atomic<int> hidden_channels_ = 0;
  // The streaming threads' own.
  std::optional<PacketTimeline> timeline_;
  bool format_accepted_ = false;
  GstSegment segment_{};
};

}  // namespace suavity::cli
