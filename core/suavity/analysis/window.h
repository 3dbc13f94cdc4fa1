#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "suavity/analysis/reading.h"

namespace suavity {

/// What is kept of a scored cycle.
struct CycleRecord {
  /// The mean and the variance of its draws (dither.h).
  Suavity suavity;
  Suavity variance;
  /// As in PickedCycle.
  int evidence = 0;
  double period_seconds = 0;
  float confidence = 0;
  /// 1, or less for each of several cycles that were read from one spectrum.
  float independence = 1;
  /// Power in each range over the cycle's mean.
  std::array<float, kCycleRanges> envelope{};
};

/// Sums over cycles, from which their means and spreads follow.
class CycleSums {
 public:
  /// A negative count takes cycles out again.
  void add(const CycleRecord& record, std::int64_t count);

  std::int64_t count() const { return count_; }
  /// These need a cycle. The window lacks its tonal centre.
  Suavity mean_suavity() const;
  Window window() const;
  std::array<float, kCycleRanges> envelope_db() const;

 private:
  struct Moments {
    double sum = 0;
    double sum_of_squares = 0;
    /// Of the variances within the cycles.
    double sum_within = 0;
  };

  double variance(const Moments& moments) const;
  double uncertainty(const Moments& moments, double sensitivity) const;

  std::int64_t count_ = 0;
  double independent_ = 0;
  double evidence_ = 0;
  Moments rhythmic_;
  Moments tonal_;
  Moments harmonic_;
  Moments overall_;
  Moments period_;
  double confidence_ = 0;
  std::array<double, kCycleRanges> envelope_{};
};

/// The latest cycles, or all since the last reading if those are more. The cost of a cycle does
/// not depend on the length.
class SlidingWindow {
 public:
  explicit SlidingWindow(int cycles) : records_(cycles) {}

  void add(const CycleRecord& record, int repeats);
  void clear();
  void mark_reading() { since_reading_ = {}; }

  const CycleSums& sums() const {
    return since_reading_.count() > latest_.count() ? since_reading_ : latest_;
  }

 private:
  std::vector<CycleRecord> records_;
  std::size_t next_ = 0;
  CycleSums latest_;
  /// Of the records before `next_`. It replaces `latest_` at each lap, with its rounding errors.
  CycleSums this_lap_;
  CycleSums since_reading_;
};

/// The frequency that most cycles have, since a mean of two tonal centres would be neither.
class Vote {
 public:
  /// An old majority counts for at most `memory` votes.
  explicit Vote(double memory) : memory_(memory) {}

  void add(double frequency_hz, int count);
  double winner_hz() const { return winner_hz_; }

 private:
  double memory_;
  double winner_hz_ = 0;
  double lead_ = 0;
};

}  // namespace suavity
