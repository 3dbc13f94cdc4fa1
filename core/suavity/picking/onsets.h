#pragma once

// Onset detection in one cycle's envelope: peak picking with hysteresis, and then a test that
// tells a new event from the beating of the last one's notes.

#include "suavity/picking/circle.h"
#include "suavity/score/cycle.h"

namespace suavity {

/// The paper's beat finder: wherever the means of sixteen ranges turn upward, the lowest point
/// in that range and its neighbours. There is always one.
BoundedVector<double, kCycleRanges> literal_pulses(const Envelope& power);

/// A rise of the envelope from a trough to a peak, and its fall to the next trough.
struct Onset {
  int trough = 0;
  /// Where the rise starts. In a quiet stretch the lowest point wanders; this does not.
  double foot = 0;
  int peak = 0;
  int next_trough = 0;
  /// Of the peak over the most that sounded just before.
  float rise = 1;
  /// It rises much faster than it falls.
  bool is_knock = false;
};

using Onsets = BoundedVector<Onset, kCycleBins / 2 + 1>;

struct OnsetSettings {
  /// The least ratio of power that is a rise or a fall.
  float hysteresis = 1;
  /// The bins over which the envelope itself spreads a sudden change.
  double blur = 1;
  /// The most bins from one beat of a chord's notes to the next.
  double beat_span = 0;
};

/// The clearest onset, and those after it that are events of their own.
Onsets find_onsets(const Envelope& power, const OnsetSettings& settings);

/// How much of an onset's rise comes all at once.
float sudden_rise(const Envelope& power, const Onset& onset, double blur);

}  // namespace suavity
