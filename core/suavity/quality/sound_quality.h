#pragma once

#include <optional>

namespace suavity {

/// The figures that acousticians use, of sound taken as steady and heard in a free field. They
/// follow the standards' methods, and are not certified to conform.
struct SoundQuality {
  /// The A-weighted equivalent level, LAeq.
  double level_dba = 0;
  /// Zwicker's stationary loudness, after ISO 532-1.
  double loudness_sone = 0;
  /// After DIN 45692. Absent for a sound below the threshold of hearing.
  std::optional<double> sharpness_acum;
  bool operator==(const SoundQuality&) const = default;
};

/// Loudness takes in sound up to here, so a source at less than twice this rate reads too dull.
inline constexpr double kHighestLoudnessHz = 14125;

}  // namespace suavity
