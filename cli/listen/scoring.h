#pragma once

#include <gst/audio/audio.h>

#include <chrono>
#include <functional>
#include <string>
#include <tuple>
#include <vector>

#include "cli/analysis/options.h"
#include "cli/client/connection.h"
#include "cli/listen/sound_sink.h"
#include "gst-plugin/handles.h"
#include "gst-plugin/publisher/spool.h"

namespace suavity::cli {

struct ChannelSource {
  int channel = 0;
  std::string source_id;
};

struct ScoringOptions {
  std::vector<ChannelSource> sources;
  AnalysisOptions analysis;
  /// With an empty server, nothing is published.
  ConnectionOptions connection;
  std::string spool_dir;
  std::uint64_t max_spool_bytes = gst::kDefaultSpoolBytes;
  bool ignore_sender_clock = false;
  double clip_seconds = 0;
};

/// A row of `suavity` elements, one to a channel. It outlives each attempt at capture, so it
/// goes on reporting and publishing while the microphone is down.
class Scoring : public SoundSink {
 public:
  /// Gets each reading as JSON, on any thread. It must not throw.
  using ReadingHandler = std::function<void(const char*)>;

  /// `latency` is the longest that sound takes to get to take(). Throws std::runtime_error.
  Scoring(const ScoringOptions& options, std::chrono::nanoseconds latency,
          ReadingHandler on_reading);
  Scoring(const Scoring&) = delete;
  Scoring& operator=(const Scoring&) = delete;
  ~Scoring() override;

  int channels() const override { return channels_; }
  void take(const TimedBlock& block) override;

  // For the main thread.

  void set_no_signal_reason(const std::string& reason);
  /// For all other readings; empty for none.
  void set_warning(const std::string& warning);
  /// Prints the elements' warnings. Throws std::runtime_error for an error.
  void relay_messages();
  /// Makes the last readings, and gives them a moment to be delivered.
  void finish();

 private:
  void add_source(const ScoringOptions& options, const ChannelSource& source);
  void set_format(const AudioBlock& sound);
  void stop();

  const GstClockTime latency_;
  const ReadingHandler on_reading_;
  const gst::Owned<GstElement> pipeline_;
  const gst::Owned<GstBus> bus_;
  const gst::Owned<GstPad> input_;
  std::vector<GstElement*> elements_;
  int channels_ = 1;
  /// Of the last block.
  std::tuple<GstAudioFormat, int, int> format_{};
  std::string last_message_;
};

}  // namespace suavity::cli
