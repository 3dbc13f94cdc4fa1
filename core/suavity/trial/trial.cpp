#include "suavity/trial/trial.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace suavity {
namespace {

double repeats_a_second(const Window& window) {
  return window.fundamental_hz.value_or(1 / window.period_seconds);
}

/// A change may make the cycle repeat within itself. Any other new speed is another machine's.
bool same_machine(const Window& before, const Window& after) {
  constexpr double kTolerance = 0.03;
  const double faster = repeats_a_second(after) / repeats_a_second(before);
  const double ratio = std::max(faster, 1 / faster);
  return std::abs(ratio / std::round(ratio) - 1) < kTolerance;
}

}  // namespace

Reading Recording::analysed(Analyser::ReadingHandler on_reading) const {
  Settings plain = settings;
  plain.keep_spectra = plain.measure_sound_quality = false;
  Analyser analyser(plain, sample_rate_hz, std::move(on_reading));
  analyser.push(samples);
  analyser.finish();
  return analyser.summary();
}

bool Trial::add(const Reading& after) {
  if (!after.window || !same_machine(before_, *after.window)) return false;
  lowest_ = std::min(lowest_, after.window->suavity.overall);
  highest_ = std::max(highest_, after.window->suavity.overall);
  uncertainty_ = std::max(
      uncertainty_, std::hypot(before_.uncertainty.overall, after.window->uncertainty.overall));
  // The promise is the middle of the results. Half of its tolerance is left for other ways.
  return highest_ - lowest_ <= kPromiseTolerance &&
         lowest_ - before_.suavity.overall > std::max(uncertainty_, kPromiseTolerance);
}

Promise Trial::promise() const {
  return {before_.suavity.overall, std::midpoint(lowest_, highest_), uncertainty_};
}

std::optional<TriedAdvice> tried_advice(const Recording& recording, const Reading& summary) {
  if (!summary.window || !summary.detail) return std::nullopt;
  const Window& window = *summary.window;
  if (1 - window.suavity.overall <= std::max(window.uncertainty.overall, kPromiseTolerance)) {
    return std::nullopt;
  }
  const std::optional<TriedAdvice> note = best_dropped_note(recording, summary);
  const std::optional<TriedAdvice> event = best_event_change(recording.settings, summary);
  if (!note || !event) return note ? note : event;
  return event->promise.after > note->promise.after ? event : note;
}

}  // namespace suavity
