#include "suavity/synth/machine.h"

#include <algorithm>
#include <limits>

namespace suavity {

std::optional<Machine> machine_named(std::string_view name) {
  // The engines have the paper's periods and events. Their notes are fewer and farther apart
  // than its ten, so that a segment of 20 ms can resolve them.
  if (name == "asymmetric-engine") {
    return Machine{0.109,
                   {{{0, {187.5, 562.5, 937.5, 1406.25}}, 1},
                    {{419.0 / 1718, {281.25, 937.5, 1687.5, 2343.75}}, 0.85},
                    {{861.0 / 1718, {375, 750, 1171.875}}, 0.5}},
                   {}};
  }
  if (name == "symmetric-engine") {
    return Machine{
        0.0551, {{{0, {400, 1008, 2397}}, 1}, {{870.0 / 2433, {600, 1427, 3596}}, 0.6}}, {}};
  }
  if (name == "piston-compressor") {
    return Machine{0.08,
                   {{{0, {320, 640, 1613}}, 1},
                    {{0.25, {480, 1209, 2876}}, 0.6},
                    {{0.5, {427, 1280, 2153}}, 0.8}},
                   {}};
  }
  if (name == "screw-compressor") return Machine{1.0 / 297, {}, {1, 0.5, 0.35, 0.2}};
  return std::nullopt;
}

Cycle true_cycle(const Machine& machine) {
  Cycle cycle{std::numeric_limits<double>::infinity(), {}};
  for (const MachineEvent& event : machine.events) cycle.chords.push_back(event.chord);
  if (cycle.chords.empty()) cycle.chords.push_back({});
  for (Chord& chord : cycle.chords) {
    std::vector<double> notes_hz(chord.notes_hz.begin(), chord.notes_hz.end());
    for (std::size_t i = 0; i < machine.harmonics.size(); ++i) {
      if (machine.harmonics[i] == 0) continue;
      notes_hz.push_back(static_cast<double>(i + 1) / machine.period_seconds);
    }
    std::ranges::sort(notes_hz);
    notes_hz.resize(std::min(notes_hz.size(), kMaxNotes));
    chord.notes_hz.clear();
    for (const double note_hz : notes_hz) {
      chord.notes_hz.push_back(note_hz);
      cycle.tonal_centre_hz = std::min(cycle.tonal_centre_hz, note_hz);
    }
  }
  return cycle;
}

}  // namespace suavity
