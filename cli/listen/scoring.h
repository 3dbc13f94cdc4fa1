#pragma once

#include <gst/gst.h>

#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "cli/analysis_options.h"
#include "cli/connection.h"
#include "gst-plugin/handles.h"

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
  bool use_sender_clock = true;
};

/// A row of `suavity` elements, one to a channel. It outlives each attempt at capture, so it
/// goes on reporting and publishing while the microphone is down.
class Scoring {
 public:
  /// Gets each reading as JSON, on any thread. It must not throw.
  using ReadingHandler = std::function<void(const char*)>;

  /// `latency` is the longest that sound takes to get to input(). Throws std::runtime_error.
  Scoring(const ScoringOptions& options, std::chrono::nanoseconds latency,
          ReadingHandler on_reading);
  Scoring(const Scoring&) = delete;
  Scoring& operator=(const Scoring&) = delete;
  ~Scoring();

  /// The pad to push sound from.
  GstPad* input() const { return input_.get(); }
  /// The fewest channels that the sound must have.
  int channels() const { return channels_; }
  void set_no_signal_reason(const std::string& reason);
  /// Prints the elements' warnings. Throws std::runtime_error for an error.
  void relay_messages();
  /// Makes the last readings, and gives them a moment to be delivered.
  void finish();

 private:
  void add_element(const ScoringOptions& options, const ChannelSource& source);
  void stop();

  const GstClockTime latency_;
  const ReadingHandler on_reading_;
  const gst::Owned<GstElement> pipeline_;
  const gst::Owned<GstBus> bus_;
  const gst::Owned<GstPad> input_;
  std::vector<GstElement*> elements_;
  int channels_ = 1;
  std::string last_message_;
};

}  // namespace suavity::cli
