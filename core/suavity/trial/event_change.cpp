// Finds the added or moved event that helps a machine most. No filter does that, so it is tried on
// a synthesised copy of the typical cycle, provided that the copy scores as the recording does.

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "suavity/signal/rate.h"
#include "suavity/synth/synthesiser.h"
#include "suavity/trial/trial.h"

namespace suavity {
namespace {

constexpr std::size_t kMostTrials = 6;
constexpr double kCopyCycles = 32;
constexpr double kShortestCopySeconds = 4;
/// How near the copy must come to the recording in each of the three scores.
constexpr double kCopyTolerance = 0.03;
/// Where the rhythm varies more from cycle to cycle, no one cycle stands for the recording.
constexpr double kSteadyRhythmSpread = 0.1;
/// How exactly an event can be asked to be placed, as a share of the cycle: about 3°.
constexpr double kSlack = 1.0 / 128;

/// One way of building the change.
struct Build {
  double place_error;
  /// Of the changed event, relative to the one that it sounds like.
  double amplitude;
  MachineControls controls;
  /// The synthesiser damps an event when the next comes, which a machine need not do.
  bool rings_on = false;
};
constexpr std::array<Build, 3> kBuilds = {{{0, 1, {.noise = 0.02}},
                                           {kSlack, 0.7, {.noise = 0.05}},
                                           {-kSlack, 1.2, {.jitter = 0.002, .noise = 0.02}}}};
constexpr Build kRingingBuild = {0, 1, {.noise = 0.02}, true};

bool has_note(const Chord& chord, double hz) {
  constexpr double kSameNote = 0.02;
  return std::ranges::any_of(chord.notes_hz,
                             [&](double other) { return std::abs(other / hz - 1) < kSameNote; });
}

/// Whether some chord holds all the notes of the one before, beside its own.
bool rings_on(const Cycle& cycle) {
  const Chord* before = &cycle.chords.back();
  for (const Chord& chord : cycle.chords) {
    const auto still_sounds = [&chord](double hz) { return has_note(chord, hz); };
    if (chord.notes_hz.size() > before->notes_hz.size() &&
        std::ranges::all_of(before->notes_hz, still_sounds))
      return true;
    before = &chord;
  }
  return false;
}

void ring_into(Chord& chord, const Chord& before) {
  for (const double hz : before.notes_hz) {
    if (!chord.notes_hz.full() && !has_note(chord, hz)) chord.notes_hz.push_back(hz);
  }
}

/// The highest that the envelope gets before the next pulse.
double amplitude_of(const CycleDetail& detail, std::size_t chord) {
  const auto size = static_cast<double>(detail.envelope.size());
  const auto first = static_cast<std::size_t>(detail.cycle.chords[chord].pulse * size);
  const auto count = static_cast<std::size_t>(detail.score.chords[chord].duration * size);
  float highest = 0.01F;
  for (std::size_t i = first; i < first + count; ++i) {
    highest = std::max(highest, detail.envelope[i % detail.envelope.size()]);
  }
  return highest;
}

Machine copy_of(const CycleDetail& detail) {
  Machine machine;
  machine.period_seconds = detail.period_seconds;
  for (std::size_t i = 0; i < detail.cycle.chords.size(); ++i) {
    const Chord& chord = detail.cycle.chords[i];
    const auto notes = static_cast<double>(chord.notes_hz.size());
    machine.events.push_back({chord, amplitude_of(detail, i) / std::sqrt(notes)});
  }
  return machine;
}

Machine changed(Machine machine, const Advice& advice, const Build& build) {
  MachineEvent event = machine.events[advice.chord];
  event.chord.pulse = std::fmod(advice.to + build.place_error + 1, 1.0);
  event.amplitude *= build.amplitude;
  if (advice.change == Advice::Change::kAddEvent) {
    machine.events.push_back(event);
  } else {
    machine.events[advice.chord] = event;
  }
  std::ranges::sort(machine.events, {}, [](const MachineEvent& each) { return each.chord.pulse; });
  if (build.rings_on) {
    std::vector<MachineEvent>& events = machine.events;
    const std::size_t place =
        std::ranges::find(events, event.chord, &MachineEvent::chord) - events.begin();
    ring_into(events[place].chord, events[(place + events.size() - 1) % events.size()].chord);
    ring_into(events[(place + 1) % events.size()].chord, event.chord);
  }
  return machine;
}

Reading analysed(const Machine& machine, const MachineControls& controls,
                 const Settings& settings) {
  const double seconds = std::max(kShortestCopySeconds, kCopyCycles * machine.period_seconds);
  std::vector<float> sound(static_cast<std::size_t>(samples_in(seconds)));
  Synthesiser synthesiser(machine, kAnalysisRateHz);
  synthesiser.set_controls(controls);
  synthesiser.render(sound);
  return Recording{sound, kAnalysisRateHz, settings}.analysed();
}

bool scores_alike(const Suavity& a, const Suavity& b) {
  return std::abs(a.overall - b.overall) <= kPromiseTolerance / 2 &&
         std::max({std::abs(a.rhythmic - b.rhythmic), std::abs(a.tonal - b.tonal),
                   std::abs(a.harmonic - b.harmonic)}) <= kCopyTolerance;
}

/// Rescoring favours places at the very edge of a beat, where the least error loses the gain.
bool has_slack(const Machine& machine, const Advice& advice) {
  return std::ranges::all_of(std::array{-2 * kSlack, 2 * kSlack}, [&](double error) {
    const Cycle cycle = true_cycle(changed(machine, advice, {error, 1, {}}));
    return rhythmic_suavity(cycle) == advice.suavity.rhythmic;
  });
}

/// The synthesiser cannot play two events as good as at once.
bool is_playable(const CycleDetail& detail) {
  return std::ranges::all_of(detail.score.chords,
                             [](const ChordScore& chord) { return chord.duration >= kSlack; });
}

}  // namespace

std::optional<TriedAdvice> best_event_change(const Settings& settings, const Reading& summary) {
  const CycleDetail& detail = *summary.detail;
  if (summary.window->basis != Basis::kKnocks ||
      summary.window->spread.rhythmic > kSteadyRhythmSpread || !is_playable(detail))
    return std::nullopt;
  const Machine machine = copy_of(detail);
  const std::optional<Window> copy = analysed(machine, kBuilds[0].controls, settings).window;
  if (!copy || !scores_alike(copy->suavity, summary.window->suavity)) return std::nullopt;

  std::vector<Build> builds(kBuilds.begin(), kBuilds.end());
  if (rings_on(detail.cycle)) builds.push_back(kRingingBuild);
  std::size_t trials = 0;
  for (const Advice& advice : event_changes(detail.cycle, settings.scale)) {
    if (!has_slack(machine, advice)) continue;
    if (++trials > kMostTrials) break;
    Trial trial(*summary.window);
    const bool kept = std::ranges::all_of(builds, [&](const Build& build) {
      return trial.add(analysed(changed(machine, advice, build), build.controls, settings));
    });
    if (kept) {
      return TriedAdvice{advice.change, advice.chord, advice.from, advice.to, {}, trial.promise()};
    }
  }
  return std::nullopt;
}

}  // namespace suavity
