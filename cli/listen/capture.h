#pragma once

#include <future>
#include <memory>
#include <stop_token>
#include <thread>

#include "cli/listen/feed.h"
#include "cli/listen/microphone.h"
#include "cli/listen/sound_sink.h"

namespace suavity::cli {

/// One attempt to get sound from a microphone, on a thread of its own. It is thrown away when it
/// fails.
class Capture {
 public:
  Capture(const Microphone& microphone, SoundSink& sink);
  Capture(const Capture&) = delete;
  Capture& operator=(const Capture&) = delete;
  /// After this, the sink is not called.
  ~Capture();

  Feed::Status status() { return feed_->status(); }

 private:
  std::shared_ptr<Feed> feed_;
  std::future<void> ended_;
  std::jthread thread_;
};

inline constexpr int kNetworkTimeoutSeconds = 8;
inline constexpr const char* kWrongLogin = "it does not accept the user and password";

// The transports. Each feeds sound until the stream ends or it is asked to stop. For a fault it
// calls Feed::fail() or throws, with a reason that names no password.

void capture_rtp(const Microphone& microphone, Feed& feed, const std::stop_token& stop);
void capture_rtsp(const Microphone& microphone, Feed& feed, const std::stop_token& stop);
void capture_http(const Microphone& microphone, Feed& feed, const std::stop_token& stop);
void capture_alsa(const Microphone& microphone, Feed& feed, const std::stop_token& stop);
void capture_pipewire(const Microphone& microphone, Feed& feed, const std::stop_token& stop);

}  // namespace suavity::cli
