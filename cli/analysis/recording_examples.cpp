#include "cli/analysis/recording_examples.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <span>

#include "proto/convert.h"
#include "proto/verdict.h"

namespace suavity::cli {
namespace {

/// A recording no longer than this is about one fine signature.
constexpr std::chrono::seconds kShort{11};
/// A shorter one is learned whole, since its pieces would be scraps of cycles.
constexpr std::chrono::seconds kShortestInPieces{5};
/// A drift has lasted if it did for this long, and for this share of a long recording.
constexpr std::chrono::duration<double> kLasting{5};
constexpr double kLastingShare = 0.05;
/// Periods within this share of each other are of one cycle.
constexpr double kSamePeriod = 0.1;
/// Rates as close as 44.1 and 48 kHz may differ by this many bands.
constexpr std::size_t kSameBands = 1;

/// The highest drift that `count` intervals in a row have reached.
Drift highest_lasting(std::span<const Drift> drifts, std::size_t count) {
  const Drift* highest = nullptr;
  for (std::size_t start = 0; start + count <= drifts.size();) {
    const auto least = std::ranges::min_element(drifts.subspan(start, count), {}, &Drift::value);
    if (highest == nullptr || least->value > highest->value) highest = &*least;
    // No stretch that holds this one can be higher.
    start = static_cast<std::size_t>(least - drifts.begin()) + 1;
  }
  return *highest;
}

/// Of running, if it ran at all.
std::optional<Duty> commonest_duty(std::span<const Verdict> verdicts) {
  std::map<std::optional<Duty>, std::size_t> counts;
  for (const Verdict& verdict : verdicts) {
    if (verdict.drift) ++counts[verdict.duty];
  }
  return std::ranges::max_element(counts, {}, [](const auto& each) { return each.second; })->first;
}

}  // namespace

std::optional<Example> RecordingExamples::example_of(const Reading& reading) const {
  return proto::example_of(proto::to_message(reading, settings_));
}

void RecordingExamples::add(const Reading& reading) {
  const std::optional<Example> example = example_of(reading);
  if (!example || reading.duration < 0.9 * settings_.interval) return;
  examples_.push_back(*example);
  periods_seconds_.push_back(reading.window ? reading.window->period_seconds : 0);
  lost_cycle_ = lost_cycle_ || reading.state == State::kAperiodic;
  if (!reading.window) return;
  const std::chrono::duration<double> period(reading.window->period_seconds);
  memory_ = std::max(memory_, period * reading.window->count);
}

std::vector<Example> RecordingExamples::to_learn(const Reading& summary) const {
  const std::optional<Example> whole = example_of(summary);
  if (!whole) return {};
  if (summary.duration < kShortestInPieces || examples_.size() < 2) return {*whole};
  std::vector<Example> examples = examples_;
  // A short recording is judged whole, so it is learned so too.
  if (summary.duration <= kShort) examples.back().signature.fine = whole->signature.fine;
  return examples;
}

/// A baseline that cannot tell duty takes the loss of the cycle for a stop.
std::vector<Verdict> RecordingExamples::verdicts(const Reading& summary,
                                                 const Baseline& baseline) const {
  std::vector<Verdict> all;
  for (Example example : examples_) {
    if (!has_duty(baseline)) {
      if (summary.state != State::kRunning) example.signature.envelope_db.reset();
      if (summary.state == State::kRunning && !example.signature.envelope_db) continue;
    }
    all.push_back(judge(baseline, example.signature, example.level_dbfs));
  }
  return all;
}

Verdict RecordingExamples::verdict(const Reading& summary, const Baseline& baseline) const {
  const Verdict whole = proto::judge(baseline, proto::to_message(summary, settings_));
  const std::vector<Verdict> each = verdicts(summary, baseline);
  std::vector<Drift> drifts;
  for (const Verdict& verdict : each) {
    if (verdict.drift) drifts.push_back(*verdict.drift);
  }
  const bool knows_duty = has_duty(baseline);
  const bool stopped = knows_duty ? std::ranges::count(each, Duty::kStopped, &Verdict::duty) > 0
                                  : lost_cycle_ && summary.state == State::kRunning;
  // Longer than the blend of two modes that follows each change.
  const double intervals = knows_duty ? std::max(kLasting / settings_.interval,
                                                 kLastingShare * static_cast<double>(drifts.size()))
                                      : memory_ / settings_.interval + 2;
  auto lasting = static_cast<std::size_t>(std::ceil(intervals));
  if (knows_duty && stopped && whole.drift) lasting = std::min(lasting, drifts.size());
  if (lasting == 0 || drifts.size() < lasting) return whole;

  const Verdict lasted{commonest_duty(each), highest_lasting(drifts, lasting)};
  if (!whole.drift || (knows_duty && summary.duration > kShort)) return lasted;
  const auto other_mode = [&](const Drift& drift) { return drift.mode != drifts.front().mode; };
  const bool blended = stopped || std::ranges::any_of(drifts, other_mode);
  return blended && lasted.drift->value < whole.drift->value ? lasted : whole;
}

bool RecordingExamples::has_neighbours_cycle(const Reading& summary,
                                             const Baseline& baseline) const {
  if (!summary.window || !has_duty(baseline)) return false;
  int balance = 0;
  for (std::size_t i = 0; i < examples_.size(); ++i) {
    if (std::abs(periods_seconds_[i] / summary.window->period_seconds - 1) > kSamePeriod) continue;
    const Verdict verdict = judge(baseline, examples_[i].signature, examples_[i].level_dbfs);
    balance += verdict.duty == Duty::kStopped ? 1 : -1;
  }
  return balance > 0;
}

std::optional<std::string> RecordingExamples::unheard(const Baseline& baseline) const {
  std::size_t heard = 0;
  for (const Example& example : examples_) {
    if (example.signature.fine) heard = std::max(heard, example.signature.fine->floor_db.size());
  }
  std::size_t learned = 0;
  for (const Mode& mode : baseline.modes) {
    if (mode.profile) learned = std::max(learned, mode.profile->floor_db.size());
  }
  const std::size_t common = std::min(heard, learned);
  if (common == 0 || std::max(heard, learned) - common <= kSameBands) return std::nullopt;
  return fmt::format(
      "it has a {} sample rate than the baseline was learned at, so drift hears nothing above "
      "about {:g} kHz",
      heard > learned ? "higher" : "lower", nominal_band_hz(common - 1) / 1000);
}

}  // namespace suavity::cli
