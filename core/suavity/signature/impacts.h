#pragma once

#include <cstddef>
#include <span>

#include "suavity/signal/rate.h"
#include "suavity/signature/signature.h"

// Envelope analysis: regular impacts leave a comb of harmonics in the spectrum of the sound's
// envelope, whatever they ring with. Two tones that beat leave a single line, which is no comb.

namespace suavity {

/// The envelope has a frame for this many samples, and its spectrum covers this many frames.
inline constexpr std::size_t kImpactFrameSamples = 16;
inline constexpr std::size_t kImpactFrames = 2048;
inline constexpr std::size_t kImpactBins = kImpactFrames / 2;
inline constexpr float kImpactBinHz =
    static_cast<float>(kAnalysisRateHz) / kImpactFrameSamples / kImpactFrames;

/// The strongest combs in a power spectrum of kImpactBins, which is a mean of `spectra` others.
/// Each has its rate, and the usual height of its first teeth.
BoundedVector<Peak, kMaxImpactRates> find_impacts(std::span<const float> power, float spectra);

}  // namespace suavity
