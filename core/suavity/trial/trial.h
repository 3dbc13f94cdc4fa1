#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/analysis/analyser.h"
#include "suavity/score/advice.h"
#include "suavity/signal/butterworth.h"

// Advice for a whole recording, found by trial: the sound is changed and analysed again.
//
// Rescoring a written-down cycle promises too much, since a note that is cut out uncovers others.
// And nobody will make a change exactly as we do. So each change is made in several ways, and is
// advised only if all of them score alike.

namespace suavity {

/// One channel of sound, and how it is to be analysed.
struct Recording {
  std::span<const float> samples;
  int sample_rate_hz = 0;
  Settings settings;

  Reading analysed(Analyser::ReadingHandler on_reading = {}) const;
};

/// What a change did to the overall score.
struct Promise {
  double before = 0;
  double after = 0;
  /// Half the width of the gain's 95 % interval.
  double uncertainty = 0;
};

struct TriedAdvice {
  /// Never kMoveNote, which no filter does.
  Advice::Change change = Advice::Change::kDropNote;
  /// As in Advice. A note is dropped from every chord.
  std::size_t chord = 0;
  double from = 0;
  double to = 0;
  /// What is filtered out to drop a note.
  BandEdges cut;
  Promise promise;
};

/// How near a promise is meant to come true. A gain no greater is not worth advising.
inline constexpr double kPromiseTolerance = 0.02;

/// A cut up to this width can be made with any notch filter. A wider one needs steep sides.
inline constexpr double kWidestNotchOctaves = 0.2;

/// The change that helps most, if any helps by more than the uncertainty. `summary` is the
/// recording's own, and an event's `chord` and places refer to its detail.
std::optional<TriedAdvice> tried_advice(const Recording& recording, const Reading& summary);

/// Its two halves. They need a summary that is kRunning.
std::optional<TriedAdvice> best_dropped_note(const Recording& recording, const Reading& summary);
std::optional<TriedAdvice> best_event_change(const Settings& settings, const Reading& summary);

/// The sound as it is with a note dropped.
std::vector<float> without_band(std::span<const float> samples, BandEdges cut, int sample_rate_hz);

/// Gathers the results of making one change in several ways.
class Trial {
 public:
  explicit Trial(const Window& before) : before_(before) {}

  /// Returns whether the change can still be advised.
  bool add(const Reading& after);
  /// Needs a result.
  Promise promise() const;

 private:
  Window before_;
  double lowest_ = 1;
  double highest_ = 0;
  double uncertainty_ = 0;
};

}  // namespace suavity
