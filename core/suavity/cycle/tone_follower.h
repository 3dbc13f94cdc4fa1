#pragma once

#include "suavity/cycle/steady_follower.h"
#include "suavity/cycle/tone_search.h"

namespace suavity {

/// Follows a harmonic series from frame to frame, and cuts a cycle at every so many waves.
class ToneFollower final : public SteadyFollower {
 public:
  ToneFollower(const Spectra& spectra, const HarmonicSeries& series, double waves_a_cycle)
      : SteadyFollower(spectra), series_(series), waves_a_cycle_(waves_a_cycle) {}

 private:
  std::optional<Speed> measure(std::span<const float> frame) override;

  HarmonicSeries series_;
  double waves_a_cycle_;
  /// The fundamental's change from one frame to the next, in bins.
  double trend_ = 0;
  /// The series' usual share of the power.
  float share_ = 0;
};

}  // namespace suavity
