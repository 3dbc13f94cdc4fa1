#pragma once

#include <gst/gst.h>

#include <atomic>
#include <cstdint>
#include <future>
#include <optional>
#include <string>

#include "cli/listen/microphone.h"
#include "gst-plugin/handles.h"

namespace suavity::cli {

/// One attempt to get sound from a microphone: a pipeline that is thrown away when it fails.
class Capture {
 public:
  struct Failure {
    /// It names no password.
    std::string reason;
    bool unauthorised = false;
  };

  /// Pushes raw sound of at least `channels` channels out of `output`, from a thread of its own.
  /// Throws std::runtime_error for a GStreamer element that is not installed.
  Capture(const Microphone& microphone, int channels, GstPad* output);
  Capture(const Capture&) = delete;
  Capture& operator=(const Capture&) = delete;
  ~Capture();

  /// Opening a device can take half a minute to fail, and the destructor would wait for that.
  bool starting() const;
  /// The buffers passed on so far.
  std::uint64_t buffers() const { return buffers_; }
  /// Why the attempt has ended, if it has. It does not wait.
  std::optional<Failure> failure();

 private:
  GstElement* add(const char* factory, const char* package);
  GstElement* add_decoder();
  void add_rtsp(GstElement* decoder);
  void add_rtp(GstElement* decoder);
  void add_http(GstElement* decoder);
  void add_device();
  void identify(GstElement* source) const;

  void adjust_rtp_caps(GstPadProbeInfo* info);
  void forward_event(GstEvent* event);
  void forward_buffer(GstBuffer* buffer);
  void fail(const char* reason) noexcept;
  Failure explain(GstMessage* message) const;

  const Microphone& microphone_;
  const int channels_;
  GstPad* const output_;
  const gst::Owned<GstElement> pipeline_;
  GstElement* convert_ = nullptr;
  std::shared_future<GstStateChangeReturn> start_;
  std::string missing_plugin_;

  std::atomic<std::uint64_t> buffers_ = 0;
  std::atomic<bool> audio_selected_ = false;
  std::atomic<bool> video_only_ = false;
  /// The channels of an L16 or L24 stream, which its depayloader is not told of.
  std::atomic<int> hidden_channels_ = 0;
  // The streaming thread's own.
  bool format_accepted_ = false;
  GstSegment segment_{};
};

/// A pipeline whose running time is the system clock's own, so that all such agree on it.
gst::Owned<GstElement> make_timed_pipeline();

}  // namespace suavity::cli
