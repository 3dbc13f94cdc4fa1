#pragma once

namespace suavity {

/// What in the sound shows the cycle.
enum class Basis {
  /// A pattern of loudness that repeats.
  kKnocks,
  /// A steady series of harmonics. One turn may make any number of its waves.
  kTone,
  /// Faint harmonics of the nameplate speed.
  kShaft,
  /// A tone that keeps to the frequency of the mains, and may not be the machine's at all.
  kMainsHum,
};

}  // namespace suavity
