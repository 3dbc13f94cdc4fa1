#include "cli/analysis/recording_signatures.h"

#include <algorithm>
#include <cmath>

namespace suavity::cli {
namespace {

/// A recording of fewer intervals is one example, since its pieces would be scraps of cycles.
constexpr std::size_t kLeastIntervals = 5;

}  // namespace

void RecordingSignatures::add(const Reading& reading) {
  if (!reading.signature || reading.duration < 0.9 * interval_) return;
  all_.push_back({reading.signature->bands_db, std::nullopt});
  stopped_ = stopped_ || reading.state == State::kAperiodic;
  if (!reading.window) return;
  running_.push_back(*reading.signature);
  const std::chrono::duration<double> period(reading.window->period_seconds);
  memory_ = std::max(memory_, period * reading.window->count);
}

const std::vector<Signature>& RecordingSignatures::intervals(const Reading& summary) const {
  return summary.state == State::kRunning ? running_ : all_;
}

std::span<const Signature> RecordingSignatures::examples(const Reading& summary) const {
  if (intervals(summary).size() >= kLeastIntervals) return intervals(summary);
  if (summary.signature) return {&*summary.signature, 1};
  return {};
}

std::optional<Signature> RecordingSignatures::for_drift(const Reading& summary,
                                                        const Baseline& baseline) const {
  const std::vector<Signature>& signatures = intervals(summary);
  // Longer than the blend of two modes that follows each change.
  const auto lasting = static_cast<std::size_t>(std::ceil(memory_ / interval_)) + 2;
  if (!summary.signature || signatures.size() < lasting) return summary.signature;

  bool blended = stopped_ && summary.state == State::kRunning;
  const std::size_t first_mode = measure_drift(baseline, signatures.front()).mode;
  std::vector<double> drifts;
  for (const Signature& signature : signatures) {
    const Drift drift = measure_drift(baseline, signature);
    drifts.push_back(drift.value);
    blended = blended || drift.mode != first_mode;
  }
  if (!blended) return summary.signature;

  std::optional<std::size_t> worst;
  for (std::size_t start = 0; start + lasting <= drifts.size(); ++start) {
    const auto stretch = std::span(drifts).subspan(start, lasting);
    const std::size_t least = start + (std::ranges::min_element(stretch) - stretch.begin());
    if (!worst || drifts[least] > drifts[*worst]) worst = least;
  }
  const bool nearer = drifts[*worst] < measure_drift(baseline, *summary.signature).value;
  return nearer ? signatures[*worst] : summary.signature;
}

}  // namespace suavity::cli
