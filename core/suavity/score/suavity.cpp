#include "suavity/score/suavity.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "suavity/scale/easiness.h"

namespace suavity {
namespace {

using Notes = BoundedVector<Note, kMaxNotes>;

void check(const Cycle& cycle) {
  if (cycle.chords.empty()) throw std::invalid_argument("a cycle needs at least one chord");
  double previous = -1;
  for (const Chord& chord : cycle.chords) {
    if (!(chord.pulse >= 0 && chord.pulse < 1 && chord.pulse > previous)) {
      throw std::invalid_argument("a cycle's pulses must ascend from 0 and stay below 1");
    }
    if (chord.notes_hz.empty()) throw std::invalid_argument("a chord needs at least one note");
    previous = chord.pulse;
  }
}

const Chord& chord_after(const Cycle& cycle, std::size_t index) {
  return cycle.chords[index + 1 < cycle.chords.size() ? index + 1 : 0];
}

double duration(const Cycle& cycle, std::size_t index) {
  const double span = chord_after(cycle, index).pulse - cycle.chords[index].pulse;
  return span > 0 ? span : span + 1;
}

bool fit_grid(std::span<const double> pulses, int count) {
  constexpr double kHalfRange = 0.5 / kCycleRanges + 1e-12;
  unsigned taken = 0;
  for (const double pulse : pulses) {
    const double position = (pulse - pulses.front()) * count;
    const double beat = std::floor(position + 0.5);
    const unsigned bit = 1U << (static_cast<unsigned>(std::abs(beat)) % count);
    if (std::abs(position - beat) > kHalfRange * count || (taken & bit) != 0) return false;
    taken |= bit;
  }
  return true;
}

int beats_of(const Cycle& cycle) {
  BoundedVector<double, kCycleRanges> pulses;
  for (const Chord& chord : cycle.chords) pulses.push_back(chord.pulse);
  return beats(pulses);
}

/// A cycle's chords as notes above its tonal centre, numbered with one coefficient.
struct Numbering {
  Numbering(const Cycle& cycle, const Scale& scale) {
    for (std::size_t i = 0; i < cycle.chords.size(); ++i) {
      for (const double note_hz : cycle.chords[i].notes_hz) {
        chords[i].push_back(scale.note(note_hz, cycle.tonal_centre_hz));
      }
      shared.include(chords[i], scale);
    }
  }

  std::array<Notes, kCycleRanges> chords;
  Coefficient shared;
};

double suavity_within_octave(const StepSet& steps, const Scale& scale) {
  // A chord that the caller supplies may have more notes than the paper's ten.
  BoundedVector<Note, kMaxScaleSteps> notes;
  for (int step = 0; step < scale.steps(); ++step) {
    if (steps[step]) notes.push_back({0, step});
  }
  return chord_suavity(easiness(notes, scale), scale, 0);
}

Transition transition_between(std::span<const double> from_hz, const StepSet& from,
                              std::span<const double> to_hz, const StepSet& to,
                              const Scale& scale) {
  const Decomposition parts = decompose(from, to, scale.steps());
  if (!parts.transformation) {
    const StepSet steps = steps_above(to_hz, std::ranges::min(from_hz), scale);
    return {parts, suavity_within_octave(steps, scale)};
  }
  if (parts.added.any()) return {parts, suavity_within_octave(parts.added, scale)};
  return {parts, mark(*parts.transformation)};
}

}  // namespace

Suavity radar(double rhythmic, double tonal, double harmonic) {
  return {rhythmic, tonal, harmonic,
          (rhythmic * tonal + tonal * harmonic + harmonic * rhythmic) / 3};
}

int beats(std::span<const double> pulses) {
  constexpr int kMostBeats = kCycleRanges;
  for (int count = std::max(1, static_cast<int>(pulses.size())); count < kMostBeats; ++count) {
    if (fit_grid(pulses, count)) return count;
  }
  return kMostBeats;
}

double rhythmic_suavity(const Cycle& cycle) {
  check(cycle);
  return static_cast<double>(cycle.chords.size()) / beats_of(cycle);
}

double tonal_suavity(const Cycle& cycle, const Scale& scale) {
  check(cycle);
  const Numbering numbering(cycle, scale);
  double sum = 0;
  for (std::size_t i = 0; i < cycle.chords.size(); ++i) {
    sum += duration(cycle, i) *
           chord_suavity(easiness(numbering.chords[i], scale, numbering.shared), scale);
  }
  return std::min(sum, 1.0);
}

Transition transition(std::span<const double> from_hz, std::span<const double> to_hz,
                      const Scale& scale) {
  return transition_between(from_hz, compact_form(from_hz, scale), to_hz,
                            compact_form(to_hz, scale), scale);
}

double harmonic_suavity(const Cycle& cycle, const Scale& scale) {
  check(cycle);
  const Chord* from = &cycle.chords.back();
  StepSet from_steps = compact_form(from->notes_hz, scale);
  double sum = 0;
  for (const Chord& to : cycle.chords) {
    const StepSet to_steps = compact_form(to.notes_hz, scale);
    sum += transition_between(from->notes_hz, from_steps, to.notes_hz, to_steps, scale).suavity;
    from = &to;
    from_steps = to_steps;
  }
  return sum / static_cast<double>(cycle.chords.size());
}

Suavity score(const Cycle& cycle, const Scale& scale) {
  return radar(rhythmic_suavity(cycle), tonal_suavity(cycle, scale),
               harmonic_suavity(cycle, scale));
}

CycleScore explain(const Cycle& cycle, const Scale& scale) {
  CycleScore result{score(cycle, scale), beats_of(cycle), scale.steps(), {}};
  const Numbering numbering(cycle, scale);
  for (std::size_t i = 0; i < cycle.chords.size(); ++i) {
    const Notes& notes = numbering.chords[i];
    const int chord_easiness = easiness(notes, scale, numbering.shared);
    const Frequencies& notes_hz = cycle.chords[i].notes_hz;
    result.chords.push_back({duration(cycle, i),
                             {notes.begin(), notes.end()},
                             compact_form(notes_hz, scale),
                             chord_easiness,
                             chord_suavity(chord_easiness, scale),
                             transition(notes_hz, chord_after(cycle, i).notes_hz, scale)});
  }
  return result;
}

}  // namespace suavity
