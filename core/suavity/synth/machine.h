#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "suavity/score/cycle.h"

namespace suavity {

/// A knock within a cycle, which rings until the next one.
struct MachineEvent {
  /// When it comes and the notes that it rings with.
  Chord chord;
  double amplitude = 1;
};

/// A synthetic machine whose true scores are known.
struct Machine {
  double period_seconds = 0.1;
  /// In the order of their pulses. Their notes are resonances, and do not follow the speed.
  std::vector<MachineEvent> events;
  /// Amplitudes of a steady tone's harmonics; the first has one wave to the period.
  std::vector<double> harmonics;
};

/// The built-in machines: "asymmetric-engine" and "symmetric-engine" from the paper,
/// "piston-compressor" and "screw-compressor".
std::optional<Machine> machine_named(std::string_view name);

/// The cycle that a perfect analysis would find, with the lowest note as its tonal centre.
Cycle true_cycle(const Machine& machine);

}  // namespace suavity
