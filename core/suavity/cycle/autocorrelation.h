#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "suavity/signal/history.h"
#include "suavity/signal/lanes.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

/// How the latest stretch of the band envelopes resembles itself at each lag. Lags are in frames.
class Autocorrelation {
 public:
  static constexpr std::size_t kMostLags = 288;

  explicit Autocorrelation(std::size_t most_frames);

  struct Stretch {
    std::int64_t first = 0;
    std::size_t frames = 0;
    /// The longest lag of interest, less than kMostLags by eight or more.
    std::size_t longest_lag = 0;
    /// Smooths the frames, so that a peak's height does not depend on where between two it lies.
    bool smoothed = false;
  };
  /// False if too little of the stretch has sound.
  bool compute(const History<Lanes>& history, const Stretch& stretch);

  /// What is left of the stretch without the quiet before the sound.
  std::size_t frames() const { return frames_.size(); }

  struct Peak {
    double lag = 0;
    Lanes correlation{};
    /// The log-likelihood ratio a frame, against envelopes that are as smooth but do not repeat.
    float evidence = 0;
  };
  using Peaks = BoundedVector<Peak, kMostLags / 2>;
  /// In order of their lags.
  Peaks peaks(double longest_lag) const;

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
  void smooth();
  void remove_trend(std::size_t span);
  void normalise();
  void correlate(std::size_t lags);
  void count_freedom(std::size_t lags);
  float persistence(std::size_t lag, const Lanes& weights) const;

  std::vector<Lanes> buffer_;
  /// Each band has mean 0 and variance about 1, where it had `variance_`.
  std::span<Lanes> frames_;
  Lanes variance_{};
  Lanes trend_variance_{};
  std::array<Lanes, kMostLags> correlation_{};
  /// Independent values in a frame of each band.
  Lanes freedom_{};
};

}  // namespace suavity
