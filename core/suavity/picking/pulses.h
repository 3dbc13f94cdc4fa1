#pragma once

// Finds the pulses of a machine by synchronous averaging. In go the band envelopes of its cycles;
// out come the places where their mean has an onset (onsets.h) or a step (steps.h), each with a
// weight (dither.h) that says how far it stands out of the noise.

#include <array>
#include <cstddef>

#include "suavity/picking/circle.h"
#include "suavity/picking/onsets.h"
#include "suavity/picking/slow_mean.h"
#include "suavity/signal/lanes.h"

namespace suavity {

/// An event of the mean cycle. All but the weight are in bins.
struct Pulse {
  /// From 0 to kCycleBins.
  double place = 0;
  /// From there to its peak.
  double rise_time = 0;
  /// The standard deviation that noise gives its place in one cycle.
  double jitter = 0;
  float weight = 1;
};
/// In order around the circle, and never empty.
using Pulses = BoundedVector<Pulse, kCycleRanges>;

/// Puts the pulses exactly on a grid, counted from the first, if they lie on it as closely as they
/// can be timed. Events that a shaft spaces evenly are otherwise taken for another rhythm by the
/// least error: a sixth of a cycle is only 0.002 from fitting the grid of fifths.
void snap_to_grid(Pulses& pulses);

class PulsePicker {
 public:
  /// `memory` is the number of cycles that the mean is taken over.
  explicit PulsePicker(int memory) : memory_(memory) {}

  /// Forgets all cycles.
  void reset() { *this = PulsePicker(memory_); }
  /// Makes this the cycle that learn() and sounds() are about.
  void look_at(const BandEnvelopes& power);
  /// Adds the cycle to the mean.
  void learn();
  /// The cycles in the mean.
  int count() const { return count_; }
  /// Brings the mean cycle up to date, and says whether that is as it was at the last pick.
  bool has_settled();
  /// Picks the pulses of the mean cycle, the strongest first.
  Pulses pick(double period);
  /// False if the pulse misfired in this cycle.
  bool sounds(const Pulse& pulse) const;

 private:
  /// Stands for all bands together, each by how much of it recurs, smoothed to show slow rises.
  static constexpr std::size_t kMix = kLanes;

  /// An onset in one band, or in the mix.
  struct Candidate {
    Pulse pulse;
    /// How well it would time the event.
    float sharpness = 0;
    /// Another band shows the same event within so many bins.
    double reach_before = 0;
    double reach_after = 0;
  };
  using Candidates = BoundedVector<Candidate, (kLanes + 1) * kCycleRanges>;

  void follow_recent_mean();
  void weigh_bands();
  Envelope mean_envelope(std::size_t band) const;
  void add_candidates(std::size_t band, double period, Candidates& out) const;
  void add_steps(double period, Pulses& pulses) const;
  float recurrence(const Pulse& pulse) const;
  void put_strongest_first(Pulses& pulses) const;

  int memory_;
  int count_ = 0;
  /// Each band over its own level: in this cycle, the mean over the memory, and the slow mean that
  /// pulses are picked from.
  BandEnvelopes own_{};
  BandEnvelopes recent_{};
  BandEnvelopes mean_{};
  BandEnvelopes last_picked_{};
  SlowMean slow_;
  /// The latest cycles themselves, in a ring: enough for a variance.
  std::array<BandEnvelopes, 12> latest_{};
  std::size_t next_ = 0;
  /// Each band's share of the power.
  Lanes shares_{};
  /// The variance from cycle to cycle: plain, over the squared power, and the same for the mix.
  Lanes residual_{};
  Lanes relative_variance_{};
  float mix_variance_ = 0;
  /// Of the bands in the mix.
  Lanes weights_ = all_lanes(1.0F / kLanes);
};

}  // namespace suavity
