#pragma once

#include <array>

#include "suavity/score/cycle.h"

/// Rises in one cycle's envelope. Places are in bins, and any number of turns round the circle.
namespace suavity {

/// A cycle's envelope is read at this many equal steps, as a circle.
inline constexpr int kCycleBins = 128;
using Envelope = std::array<float, kCycleBins>;

/// How far `to` is after `from` on the circle; a whole turn if they are the same.
double bins_until(double from, double to);
double bins_apart(double a, double b);

/// The paper's beat finder: wherever the means of sixteen ranges turn upward, the lowest point
/// in that range and its neighbours. There is always one.
BoundedVector<double, kCycleRanges> literal_pulses(const Envelope& power);

struct Swell {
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

using Swells = BoundedVector<Swell, kCycleBins / 2 + 1>;

/// How an envelope is to be read.
struct Scrutiny {
  /// The least ratio of power that is a rise.
  float ratio = 1;
  /// The bins over which the envelope itself spreads a sudden change.
  double blur = 1;
  /// The most bins from one beat of a chord's notes to the next.
  double beat_span = 0;
};

/// The clearest swell, and those after it that are events of their own rather than the beating of
/// an earlier event's notes.
Swells events(const Envelope& power, const Scrutiny& scrutiny);

/// How much of a swell's rise comes all at once.
float sudden_rise(const Envelope& power, const Swell& swell, double blur);

/// Where in one cycle a swell of the mean cycle starts.
double own_foot(const Envelope& own, const Swell& swell, double blur);

}  // namespace suavity
