#pragma once

#include <span>

#include "suavity/support/bounded_vector.h"
#include "suavity/tones/tone.h"

/// Prominent tones, after public readings of ECMA-418-1. No conformance is claimed.
namespace suavity {

struct Band {
  double low_hz = 0;
  double high_hz = 0;
  double width_hz() const { return high_hz - low_hz; }
};

Band critical_band(double frequency_hz);
/// Tones closer than this are heard as one.
double proximity_hz(double frequency_hz);

/// By how much a tone passes each measure's threshold. It is prominent if either is 0 or more.
double tone_to_noise_margin_db(const Tone& tone);
double prominence_ratio_margin_db(const Tone& tone);

using Tones = BoundedVector<Tone, 16>;

/// The prominent tones in a mean of Hann-windowed power spectra, the most prominent first.
Tones prominent_tones(std::span<const float> power, double bin_hz);

}  // namespace suavity
