#pragma once

#include <array>
#include <cstddef>

#include "suavity/picking/settling.h"
#include "suavity/picking/surges.h"
#include "suavity/picking/swells.h"
#include "suavity/signal/lanes.h"

namespace suavity {

/// An event of the mean cycle, as the envelope that shows it best has it.
struct Pulse {
  /// Stands for all bands together, each by how much of it recurs, smoothed to show slow rises.
  static constexpr std::size_t kMix = kLanes;

  Swell swell;
  std::size_t band = kMix;
  /// The bins by which that band's filter makes it late, and over which it is smoothed.
  double delay = 0;
  double blur = 1;
  /// What own_foot() gives for the mean cycle itself.
  double usual_foot = 0;
  /// Of the cycles that it counts in. The score jumps with each pulse, so one on the margin must
  /// not simply come and go.
  double share = 1;

  /// From 0 to kCycleBins.
  double place() const { return bins_until(delay, swell.foot); }
};
/// In order around the circle, and never empty.
using Pulses = BoundedVector<Pulse, kCycleRanges>;

/// Finds the pulses that stand out of the noise and recur from cycle to cycle.
class PulsePicker {
 public:
  /// `memory` is the number of cycles that the mean is taken over.
  explicit PulsePicker(int memory) : memory_(memory) {}

  /// Forgets all cycles.
  void reset() { *this = PulsePicker(memory_); }
  /// Makes this the cycle that the other calls are about.
  void look_at(const BandEnvelopes& power);
  /// Adds the cycle to the mean.
  void learn();
  /// The cycles in the mean.
  int count() const { return count_; }
  /// Picks the pulses of the mean cycle, the strongest first.
  Pulses pick(double period);

  struct Sounding {
    double place = 0;
    bool present = false;
  };
  /// How a pulse of the mean turns out in the cycle.
  Sounding find(const Pulse& pulse) const;

 private:
  struct Candidate {
    Pulse pulse;
    /// How well it would time the event.
    float sharpness = 0;
  };
  using Candidates = BoundedVector<Candidate, (kLanes + 1) * kCycleRanges>;

  void settle();
  void weigh();
  Envelope envelope(const BandEnvelopes& bands, std::size_t band) const;
  void gather(std::size_t band, double period, Candidates& out) const;
  void add_surges(double period, Pulses& pulses) const;
  void put_strongest_first(Pulses& pulses) const;

  int memory_;
  int count_ = 0;
  /// Each band over its own mean: in this cycle, of late, and settled.
  BandEnvelopes own_{};
  BandEnvelopes recent_{};
  BandEnvelopes mean_{};
  Settling settling_;
  /// Each band's share of the power.
  Lanes shares_{};
  /// The variance from cycle to cycle: plain, over the squared power, and the same for the mix.
  Lanes residual_{};
  Lanes relative_variance_{};
  float mix_variance_ = 0;
  Lanes weights_ = all_lanes(1.0F / kLanes);
};

}  // namespace suavity
