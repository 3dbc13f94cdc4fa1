#pragma once

#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "cli/audio/byte_order_check.h"
#include "cli/listen/pace_meter.h"
#include "cli/listen/rate_check.h"
#include "cli/listen/sound_sink.h"

namespace suavity::cli {

/// Why an attempt to get sound from a microphone has ended.
struct Failure {
  /// It names no password.
  std::string reason;
  bool unauthorised = false;
};

/// The checks that all live sound goes through, however it came.
///
/// It holds sound back until its channels, rate and byte order have proved to be as stated, counts
/// as lost what a sender leaves out without a word, and tells when each block was heard. Times
/// follow the count of frames, steered to the earliest arrivals, so a hold-up is no hole.
///
/// Any thread may call it.
class Feed {
 public:
  using nanoseconds = std::chrono::nanoseconds;

  struct Arrival {
    /// When the block's last frame came, by monotonic_now().
    nanoseconds time{0};
    /// The source has started again, and cannot say how much it lost.
    bool restarted = false;
    /// Of the block's first frame.
    std::optional<common::Time> sender_time = std::nullopt;
  };

  struct Status {
    /// Grows whenever anything comes, be it of use or not.
    std::uint64_t activity = 0;
    /// Some sound has reached the sink.
    bool flowing = false;
    /// Why what comes is not passed on; empty unless something is wrong.
    std::string refusal;
    /// New since the last call. Each is given once.
    std::vector<std::string> warnings;
    /// The latest warning, for as long as it bears on the readings.
    std::string standing_warning;
    std::optional<Failure> failure;
  };

  /// `latency` is the longest that a transport waits for a late packet.
  Feed(SoundSink& sink, nanoseconds latency);

  int channels() const { return channels_; }

  /// Throws what the sink does.
  void push(const AudioBlock& block, const Arrival& arrival);
  /// Something came that the transport knows to be wrong. It stands until the next push().
  void refuse(const std::string& reason);
  /// To keep it standing, repeat it every few seconds.
  void warn(const std::string& text);
  /// The stream is over. What was still being checked is passed on.
  void finish();
  /// The first failure counts.
  void fail(const Failure& failure);

  Status status();
  /// After this, the sink is not called.
  void close();

 private:
  struct Held {
    TimedBlock block;
    std::vector<std::byte> frames;
    /// Of its first frame, counted from the stream's.
    std::int64_t place;
  };

  /// What is known of sound in one format.
  struct Stream {
    explicit Stream(const AudioBlock& first)
        : layout(first.layout), rate_hz(first.sample_rate_hz), rate(first.sample_rate_hz) {}

    FrameLayout layout;
    int rate_hz;
    PaceMeter pace;
    RateCheck rate;
    ByteOrderCheck byte_order;
    bool swapped = false;
    /// The frames so far, lost ones included.
    std::int64_t place = 0;
    /// When frame 0 was heard, as the latest frames have it.
    std::optional<nanoseconds> origin;
    /// How late the most punctual block was, in this span of the pace and in the one before.
    nanoseconds least_lag = nanoseconds::max();
    nanoseconds earlier_least_lag{0};
    nanoseconds earlier_pause{0};
    std::vector<Held> held;
    std::size_t held_bytes = 0;
  };

  std::string fault_in(const AudioBlock& block) const;
  void discard();
  nanoseconds end_span(Stream& stream, const PaceMeter::Pace& pace);
  static std::uint64_t advance(Stream& stream, const AudioBlock& block, const Arrival& arrival);
  static void hold(Stream& stream, TimedBlock block, std::int64_t place);
  void release(Stream& stream);
  void pass_on(const Stream& stream, TimedBlock block, std::int64_t place);
  void note(const std::string& warning);

  const int channels_;
  const nanoseconds outage_;
  std::mutex mutex_;
  SoundSink* sink_;
  Status status_;
  std::set<std::string> warned_;
  nanoseconds warned_at_{0};
  std::optional<Stream> stream_;
  nanoseconds last_arrival_{0};
  /// The end of what the sink has had, unless a break has come since.
  std::optional<nanoseconds> passed_until_;
};

}  // namespace suavity::cli
