#include "cli/listen/capture.h"

#include <exception>
#include <utility>

namespace suavity::cli {
namespace {

using Kind = Microphone::Kind;

constexpr std::chrono::seconds kLongestStop{5};

void capture(const Microphone& microphone, Feed& feed, const std::stop_token& stop) {
  switch (microphone.kind) {
    case Kind::kRtp:
      return capture_rtp(microphone, feed, stop);
    case Kind::kRtsp:
      return capture_rtsp(microphone, feed, stop);
    case Kind::kHttp:
      return capture_http(microphone, feed, stop);
    case Kind::kAlsa:
      return capture_alsa(microphone, feed, stop);
    case Kind::kPipeWire:
      return capture_pipewire(microphone, feed, stop);
  }
}

}  // namespace

Capture::Capture(const Microphone& microphone, SoundSink& sink)
    : feed_(std::make_shared<Feed>(sink, microphone.latency)) {
  std::promise<void> ended;
  ended_ = ended.get_future();
  thread_ = std::jthread(
      [microphone, feed = feed_, ended = std::move(ended)](const std::stop_token& stop) mutable {
        try {
          capture(microphone, *feed, stop);
          feed->finish();
          feed->fail({"the stream ended"});
        } catch (const std::exception& error) {
          feed->fail({error.what()});
        }
        ended.set_value();
      });
}

Capture::~Capture() {
  feed_->close();
  thread_.request_stop();
  // A thread that hangs in a driver has all that it needs, and must not stop the readings.
  if (ended_.wait_for(kLongestStop) != std::future_status::ready) thread_.detach();
}

}  // namespace suavity::cli
