#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace suavity {

/// The bands of a long-term spectrum are a 24th of an octave wide, from 20 Hz to 20 kHz.
inline constexpr std::size_t kLongTermBands = 240;
double long_term_band_hz(double band);

/// The mean power per hertz in each band below half the rate, with full scale at 1, by Welch's
/// method. Empty for less than about 0.2 s of sound. Samples that are not finite count as silence.
std::vector<double> long_term_spectrum(std::span<const float> samples, int sample_rate_hz);

}  // namespace suavity
