#pragma once

#include <gst/audio/audio.h>

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cli/audio/pcm.h"
#include "gst-plugin/handles.h"

namespace suavity::cli {

/// A pipeline that decodes the first sound track of whatever is linked to input(). It has no
/// converter, so no channel is moved or mixed, and none needs a position.
class SoundDecoder {
 public:
  /// Gets each block with its running time, if it has one, on a streaming thread.
  using Handler = std::function<void(const AudioBlock&, std::optional<std::chrono::nanoseconds>)>;

  /// Of the channels.
  enum class Order { kAsStored, kAsDecoded };

  /// Throws std::runtime_error for an element that is not installed.
  explicit SoundDecoder(Handler on_block, Order order = Order::kAsStored);
  SoundDecoder(const SoundDecoder&) = delete;
  SoundDecoder& operator=(const SoundDecoder&) = delete;
  ~SoundDecoder() { stop(); }

  GstElement* pipeline() const { return pipeline_.get(); }
  GstElement* input() const { return decoder_; }
  bool has_other_tracks() const { return has_other_tracks_; }

  void start();
  /// Waits for the streaming threads.
  void stop();

  /// Runs `step` for a C callback. What it throws ends the stream, and comes out of rethrow().
  void guarded(const std::function<void()>& step) noexcept;
  /// Whether the stream has ended, after waiting up to `limit` for that.
  bool wait_for_end(std::chrono::nanoseconds limit);
  /// Why it ended early, in the user's terms.
  const std::optional<std::string>& error() const { return error_; }
  void rethrow() const;

 private:
  void take_event(GstEvent* event);
  void take_caps(const GstCaps* caps);
  void take_buffer(GstBuffer* buffer);
  std::string_view interleave(GstBuffer* buffer, std::string_view bytes);
  std::string explain(GstMessage* message) const;

  Handler on_block_;
  Order order_;
  gst::Owned<GstElement> pipeline_;
  gst::Owned<GstBus> bus_;
  GstElement* decoder_;
  GstElement* sink_;
  std::optional<std::string> missing_plugin_;
  std::optional<std::string> error_;

  std::atomic<bool> has_audio_ = false;
  std::atomic<bool> has_other_tracks_ = false;
  /// A codec whose floats pass full scale only by ringing after clipped sound.
  std::atomic<bool> overshoots_ = false;
  /// A codec that knows its channels only as loudspeakers.
  std::atomic<bool> for_loudspeakers_ = false;
  std::atomic<bool> vorbis_ = false;
  std::atomic<bool> flac_ = false;
  std::atomic<bool> failing_ = false;
  std::atomic<bool> failed_ = false;
  std::exception_ptr failure_;

  // The streaming thread's own.
  GstSegment segment_{};
  const GstAudioFormatInfo* samples_ = nullptr;
  int channels_ = 0;
  /// Where each stored channel comes out of the decoder; empty if none is moved.
  std::vector<int> places_;
  bool unpacks_ = false;
  bool surround_ = false;
  std::optional<PcmDecoder> pcm_;
  std::string interleaved_;
  std::vector<std::int32_t> unpacked_;
  std::vector<float> clamped_;
};

}  // namespace suavity::cli
