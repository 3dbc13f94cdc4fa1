#pragma once

#include <array>
#include <cstddef>
#include <optional>

namespace suavity {

/// From 25 Hz to 12.5 kHz.
inline constexpr std::size_t kLoudnessBands = 28;
/// Sound pressure level in dB in each third-octave band.
using ThirdOctaveLevels = std::array<double, kLoudnessBands>;

/// Sone per Bark, in the middle of each of these steps from 0 to 24 Bark.
inline constexpr double kBarkStep = 0.02;
using SpecificLoudness = std::array<double, 1200>;

/// For a steady sound in a free field.
SpecificLoudness specific_loudness(const ThirdOctaveLevels& levels_db);

double loudness_sone(const SpecificLoudness& pattern);
/// Nothing for a sound without loudness.
std::optional<double> sharpness_acum(const SpecificLoudness& pattern);

}  // namespace suavity
