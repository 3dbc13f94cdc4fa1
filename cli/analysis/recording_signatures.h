#pragma once

#include <chrono>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/analysis/reading.h"
#include "suavity/baseline/baseline.h"

namespace suavity::cli {

/// Gathers a recording's signatures interval by interval, and says which stand for it.
/// `summary` is the reading of the whole recording.
class RecordingSignatures {
 public:
  explicit RecordingSignatures(std::chrono::nanoseconds interval) : interval_(interval) {}

  void add(const Reading& reading);

  /// Those to learn from. None if the recording is silent.
  [[nodiscard]] std::span<const Signature> examples(const Reading& summary) const;

  /// The one that gives its drift: the summary's, unless the machine stopped or changed its mode.
  /// That is then a blend like no mode, and the worst that lasted is taken if it is nearer.
  [[nodiscard]] std::optional<Signature> for_drift(const Reading& summary,
                                                   const Baseline& baseline) const;

 private:
  [[nodiscard]] const std::vector<Signature>& intervals(const Reading& summary) const;

  std::chrono::duration<double> interval_;
  std::vector<Signature> running_;
  /// Without envelopes: a cycle that came and went must not make a baseline wait for one.
  std::vector<Signature> all_;
  bool stopped_ = false;
  /// How far back a signature reaches: the bands' 2 s, or the window of cycles.
  std::chrono::duration<double> memory_{2};
};

}  // namespace suavity::cli
