#pragma once

#include <cstddef>

#include "suavity/support/bounded_vector.h"

namespace suavity {

/// The paper keeps a chord's ten lowest notes and cuts a cycle into sixteen ranges.
inline constexpr std::size_t kMaxNotes = 10;
inline constexpr std::size_t kCycleRanges = 16;

using Frequencies = BoundedVector<double, kMaxNotes>;

/// The sound from one pulse to the next.
struct Chord {
  /// Where it starts, as a share of the cycle: 0 <= pulse < 1.
  double pulse = 0;
  /// At least one, in any order.
  Frequencies notes_hz;
  bool operator==(const Chord&) const = default;
};

/// One period of a machine, written down as the paper scores it.
struct Cycle {
  double tonal_centre_hz = 0;
  /// At least one, in the order of their pulses. The last lasts until the first comes again.
  BoundedVector<Chord, kCycleRanges> chords;
  bool operator==(const Cycle&) const = default;
};

}  // namespace suavity
