#pragma once

// Order tracking. Each harmonic is looked for where a Kalman filter foretells it, and they vote on
// the fundamental. A vote counts by how often that harmonic has agreed of late, since in a run-up
// the harmonics pass through resonances and take turns at being the strongest.

#include "suavity/cycle/glide.h"
#include "suavity/cycle/steady_follower.h"
#include "suavity/cycle/tone_search.h"

namespace suavity {

/// Follows a harmonic series from frame to frame, and cuts a cycle at every so many waves.
class ToneFollower final : public SteadyFollower {
 public:
  ToneFollower(const RecentSound& sound, const HarmonicSeries& series, double waves_a_cycle);

  double waves_a_cycle() const { return waves_a_cycle_; }
  /// The series' usual share of the power.
  float share() const { return share_; }

 private:
  /// The low harmonics are watched whether or not the search found them.
  static constexpr int kAlwaysWatched = 6;

  struct Watched {
    int number = 1;
    /// The share of the recent frames in which it agreed with the rest.
    float presence = 0;
  };

  std::optional<Speed> measure(std::span<const float> frame) override;
  void coast() override { fundamental_.predict(); }

  BoundedVector<Watched, kAlwaysWatched + HarmonicSeries::kMostHarmonics> harmonics_;
  double waves_a_cycle_;
  /// In bins.
  Glide fundamental_;
  float share_ = 0;
  float power_ = 0;
};

}  // namespace suavity
