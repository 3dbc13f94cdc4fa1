#pragma once

#include <cstddef>
#include <vector>

#include "suavity/analysis/cycle_picker.h"
#include "suavity/analysis/window.h"
#include "suavity/cycle/gearing.h"

namespace suavity {

/// All the cycles of a stream. Locks on different periods are kept apart, so that a false start
/// does not blur the machine that fills most of the time.
class Overview {
 public:
  struct Run {
    CycleSums sums;
    Vote centre{1e18};
    /// The cycle that scored closest to the mean.
    PickedCycle typical;
    CycleRecord typical_record;
    Gearing gearing;
    double latest_length = 0;
    double duration = 0;
    double counted_until = 0;
  };

  Overview() { runs_.reserve(kMostRuns); }

  /// Says that the following cycles are of a new lock, on this period.
  void start_lock(double period, const Gearing& gearing);
  /// Takes out the cycles that were added since, so that they can be added again.
  void rewind_lock() { runs_[current_] = before_lock_; }
  /// Notes a cycle that was found, whether or not it can be scored.
  void cover(const CycleSpan& span);
  void add(const CycleSpan& span, const PickedCycle& transcription, const CycleRecord& record);

  /// The samples within half a period of a cycle: each end of a lock has a part of one.
  double covered() const { return covered_; }
  /// The run that lasted longest, if any.
  const Run* main_run() const;

 private:
  static constexpr std::size_t kMostRuns = 6;

  std::vector<Run> runs_;
  std::size_t current_ = 0;
  Run before_lock_;
  double covered_ = 0;
  double covered_until_ = 0;
};

}  // namespace suavity
