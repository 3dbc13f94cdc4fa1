#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/history.h"

namespace suavity {

/// The recent power of the sound in eight bands, at time scales an octave apart.
class Envelopes {
 public:
  /// The coarsest level's frames are at least `coarsest_frame` samples long.
  explicit Envelopes(double coarsest_frame);

  /// Takes kBlock samples.
  void append(std::span<const float> sound);

  std::size_t levels() const { return levels_.size(); }
  const History<Lanes>& level(std::size_t index) const { return levels_[index]; }
  /// The samples from one frame of a level to the next. Frame n lies at n times this.
  static double frame_length(std::size_t level) {
    return static_cast<double>(kernels::kFrameSamples << level);
  }

  /// The level whose frames are nearest to `step` samples long.
  std::size_t level_for(double step) const;
  /// The stretch of the sound that sample() can read at this step.
  double begin(double step) const;
  double end(double step) const;

  /// The power at up to kMostPoints places `step` samples apart.
  void sample(double from, double step, std::span<Lanes> out) const;
  static constexpr std::size_t kMostPoints = 128;

 private:
  kernels::FilterBank bank_;
  std::vector<History<Lanes>> levels_;
  std::vector<Lanes> scratch_;
};

/// The samples that each band takes to show a sudden sound.
const Lanes& band_delays();

/// Turns powers into log2 of power, over a floor that hides what is far below the band's own
/// mean or the whole sound's. The result less its mean does not depend on the gain.
void compress(std::span<Lanes> frames);

}  // namespace suavity
