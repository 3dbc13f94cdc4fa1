#pragma once

#include <vector>

#include "suavity/signal/butterworth.h"

namespace suavity {

/// The ideal band-stop filter: empties the band in one Fourier transform of the whole sound.
void brick_wall(std::vector<float>& sound, BandEdges band, int sample_rate_hz);

}  // namespace suavity
