#pragma once

#include <array>
#include <span>

#include "suavity/score/cycle.h"
#include "suavity/signal/lanes.h"

namespace suavity {

/// A cycle's envelope is read at this many equal steps, as a circle.
inline constexpr int kCycleBins = 64;
using Envelope = std::array<float, kCycleBins>;
using BandEnvelopes = std::array<Lanes, kCycleBins>;

/// Where the sound starts to rise, with the trough before and the peak after. All are in bins;
/// the trough may be below 0 and the peak above kCycleBins.
struct Pulse {
  double foot = 0;
  int trough = 0;
  int peak = 0;
};
/// In order around the circle, and never empty.
using Pulses = BoundedVector<Pulse, kCycleRanges>;

/// The paper's beat finder: wherever the means of sixteen ranges turn upward, the lowest point
/// in that range and its neighbours.
Pulses literal_pulses(const Envelope& power);

/// Finds the pulses that stand out of the noise and recur from cycle to cycle.
class PulsePicker {
 public:
  /// `memory` is the number of cycles that the mean is taken over.
  explicit PulsePicker(int memory) : memory_(memory) {}

  /// Forgets all cycles.
  void reset() { *this = PulsePicker(memory_); }
  /// Adds a cycle to the mean.
  void learn(const BandEnvelopes& power);
  /// Picks the pulses of the mean cycle, the strongest first.
  Pulses pick(double period);

  /// The bands of one cycle in one envelope, each by how much of it recurs.
  Envelope combine(const BandEnvelopes& power) const;
  /// Where in one cycle a pulse of the mean falls.
  static double place(const Pulse& pulse, const Envelope& own);
  /// Whether a pulse of the mean sounds in one cycle.
  static bool sounds(const Pulse& pulse, const Envelope& own);

 private:
  bool is_event(const Envelope& mean, const Pulse& pulse, const Pulse& previous, int next_trough,
                double period, float threshold) const;

  int memory_;
  int count_ = 0;
  /// Each band over its own mean, the variance about that, and the same for their mix.
  BandEnvelopes mean_{};
  Lanes residual_{};
  Lanes weights_ = each_lane([](std::size_t) { return 1.0F / kLanes; });
  float relative_variance_ = 0;
  /// Whether the last pick had a pulse near each bin.
  std::array<bool, kCycleBins> held_{};
};

}  // namespace suavity
