#include "suavity/analysis/overview.h"

#include <algorithm>
#include <cmath>

namespace suavity {

void Overview::start_lock(double period, const Gearing& gearing) {
  auto run = std::ranges::find_if(runs_, [&](const Run& other) {
    return other.gearing == gearing && std::abs(other.latest_length / period - 1) < 0.15;
  });
  if (run == runs_.end() && runs_.size() < kMostRuns) {
    run = runs_.emplace(runs_.end());
  } else if (run == runs_.end()) {
    run = std::ranges::min_element(runs_, {}, &Run::duration);
    *run = {};
  }
  run->gearing = gearing;
  run->latest_length = period;
  current_ = run - runs_.begin();
  before_lock_ = *run;
}

void Overview::cover(const CycleSpan& span) {
  const double end = span.end() + span.length / 2;
  covered_ += std::max(0.0, end - std::max(span.start - span.length / 2, covered_until_));
  covered_until_ = std::max(covered_until_, end);
}

void Overview::add(const CycleSpan& span, const PickedCycle& transcription,
                   const CycleRecord& record) {
  Run& run = runs_[current_];
  // A new lock reaches back over cycles that an earlier one may have counted.
  if (span.start + span.length / 2 < run.counted_until) return;
  run.counted_until = span.end();
  run.duration += span.end() - span.start;
  run.latest_length = span.length;
  run.sums.add(record, span.repeats);
  run.centre.add(transcription.usual_centre_hz, span.repeats);

  const Suavity mean = run.sums.mean_suavity();
  if (run.typical.cycle.chords.empty() ||
      distance(record.suavity, mean) < distance(run.typical_record.suavity, mean) - 1e-9) {
    run.typical = transcription;
    run.typical_record = record;
  }
}

const Overview::Run* Overview::main_run() const {
  const auto run = std::ranges::max_element(runs_, {}, &Run::duration);
  return run == runs_.end() ? nullptr : &*run;
}

}  // namespace suavity
