#pragma once

#include <cstddef>

#include "suavity/cycle/follower.h"
#include "suavity/cycle/tone_search.h"
#include "suavity/signal/spectra.h"

namespace suavity {

/// Follows a harmonic series from frame to frame, and cuts a cycle at every so many waves.
class ToneFollower final : public Follower {
 public:
  explicit ToneFollower(const Spectra& spectra) : spectra_(spectra) {}

  /// Follows the frames in which the series was found, and appends their cycles. Returns false,
  /// and appends none, if they do not bear it out.
  bool start(const HarmonicSeries& series, double waves_a_cycle, std::vector<CycleSpan>& cycles);

  void advance(bool ending, std::vector<CycleSpan>& cycles) override;
  double period() const override { return waves_a_cycle_ * series_.period(); }
  double doubt() const override;

  double waves_a_cycle() const { return waves_a_cycle_; }

 private:
  void follow_frame(std::size_t age, std::vector<CycleSpan>& cycles);
  void cut_until(double end, std::size_t age, std::vector<CycleSpan>& cycles);

  const Spectra& spectra_;
  HarmonicSeries series_;
  double waves_a_cycle_ = 1;
  /// The fundamental's change from one frame to the next, in bins.
  double trend_ = 0;
  /// The middle of the last frame followed.
  double followed_ = 0;
  double next_start_ = 0;
  float match_ = 0;
  double misses_ = 0;
};

}  // namespace suavity
