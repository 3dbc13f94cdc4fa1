#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"
#include "suavity/baseline/baseline.h"

namespace suavity::cli {

/// Gathers what a recording's intervals heard, rounded as the daemon would get it, and says what
/// stands for the recording. `summary` is the reading of all of it.
class RecordingExamples {
 public:
  explicit RecordingExamples(const Settings& settings) : settings_(settings) {}

  void add(const Reading& reading);

  /// Those to learn from. None if the recording is silent.
  [[nodiscard]] std::vector<Example> to_learn(const Reading& summary) const;

  /// That of all its sound, if the recording is short and of one piece. Otherwise that sound is a
  /// blend, and the recording gets its commonest duty and the highest drift that lasted.
  [[nodiscard]] Verdict verdict(const Reading& summary, const Baseline& baseline) const;

  /// Whether the summary's cycle was mostly heard while the machine was stopped.
  [[nodiscard]] bool has_neighbours_cycle(const Reading& summary, const Baseline& baseline) const;

  /// Says what drift could not hear, if the recording and the baseline differ in bandwidth.
  [[nodiscard]] std::optional<std::string> unheard(const Baseline& baseline) const;

 private:
  [[nodiscard]] std::optional<Example> example_of(const Reading& reading) const;
  [[nodiscard]] std::vector<Verdict> verdicts(const Reading& summary,
                                              const Baseline& baseline) const;

  const Settings& settings_;
  std::vector<Example> examples_;
  /// One for each example: 0 without a cycle.
  std::vector<double> periods_seconds_;
  bool lost_cycle_ = false;
  /// How far back the bands and the envelope reach: 2 s, or the window of cycles.
  std::chrono::duration<double> memory_{2};
};

}  // namespace suavity::cli
