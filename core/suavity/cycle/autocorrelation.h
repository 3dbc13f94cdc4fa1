#pragma once

// The normalised autocorrelation of each band's envelope over a stretch of the sound, and what its
// peaks say. The bands are pooled by likelihood: each counts by how surely it repeats, not by how
// loud it is.

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/signal/aligned.h"
#include "suavity/signal/lanes.h"
#include "suavity/signal/recent_sound.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

/// How the latest stretch of the band envelopes resembles itself at each lag. Lags are in frames.
class Autocorrelation {
 public:
  static constexpr std::size_t kMostLags = 288;
  /// The most frames that a second look at one period is worth.
  static constexpr std::size_t kFramesOfACloseLook = 1000;

  Autocorrelation(const RecentSound& sound, std::size_t most_frames);

  /// How many frames a level of the envelopes has had since a place in the sound.
  std::size_t frames_since(std::size_t level, double since) const;

  struct Stretch {
    /// The latest frames of this level of the envelopes.
    std::size_t level = 0;
    std::size_t frames = 0;
    /// The longest lag of interest, less than kMostLags by eight or more.
    std::size_t longest_lag = 0;
    /// Smooths the frames, so that a peak's height does not depend on where between two it lies.
    bool smoothed = false;
    /// Takes the power as it is, in which two machines add up, instead of its logarithm.
    bool linear = false;
    /// Unless 0, first cancels all that repeats at this lag, with a comb filter.
    double cancelled_lag = 0;
  };
  /// False if too little of the stretch has sound.
  bool compute(const Stretch& stretch);

  /// What is left of the stretch without the quiet before the sound.
  std::size_t frames() const { return frames_.size(); }
  /// Whether a dropout lies in the stretch.
  bool has_lost_frames() const { return !arrived_.empty(); }

  struct Peak {
    double lag = 0;
    Lanes correlation{};
    /// The log-likelihood ratio a frame, against envelopes that are as smooth but do not repeat.
    float evidence = 0;
  };
  using Peaks = BoundedVector<Peak, kMostLags / 2>;
  /// In order of their lags.
  Peaks peaks(double longest_lag) const;

  /// A peak's evidence over the whole stretch.
  float total_evidence(const Peak& peak) const {
    return static_cast<float>(peak.evidence * (static_cast<double>(frames()) - peak.lag));
  }

  /// Between these lags, the highest peak when each band counts by its power instead.
  std::optional<Peak> loudest_peak(double shortest_lag, double longest_lag) const;
  /// The lag near `lag` at which the loud bands repeat best.
  double loudest_lag_near(double lag) const;

  /// What there is to say about a peak. Each band counts by the evidence that it gives.
  struct Quality {
    float correlation = 0;
    /// The RMS swing of the part that repeats.
    float depth_db = 0;
    /// The RMS swing of the level, over times longer than any lag.
    float swell_db = 0;
    /// The correlation in the better half of the bands, counted alike.
    float breadth = 0;
    /// The correlation in the poorer parts of the stretch, as a share of that in all of it.
    float persistence = 0;
    /// How smooth the part that does not repeat is: near 0 for noise, near 1 for syllables.
    float wander = 0;
  };
  Quality quality(const Peak& peak) const;

 private:
  void find_lost_frames(std::size_t level);
  void scale_to_mean_power();
  void cancel(double lag);
  void fill_lost_frames();
  void allow_for_lost_frames(std::size_t lags);
  void smooth();
  void remove_trend(std::size_t span);
  void normalise();
  void correlate(std::size_t lags);
  void count_freedom(std::size_t lags);
  Peak peak_at(std::size_t lag, const Lanes& weights) const;
  float persistence(std::size_t lag, const Lanes& weights) const;

  const RecentSound& sound_;
  AlignedVector<Lanes> buffer_;
  /// 1 for each frame that arrived and 0 for each in a dropout; empty if all arrived.
  std::vector<float> arrived_;
  /// Each band has mean 0 and variance about 1, where it had `variance_`.
  std::span<Lanes> frames_;
  Lanes power_{};
  Lanes variance_{};
  Lanes trend_variance_{};
  std::array<Lanes, kMostLags> correlation_{};
  /// Independent values in a frame of each band.
  Lanes freedom_{};
};

}  // namespace suavity
