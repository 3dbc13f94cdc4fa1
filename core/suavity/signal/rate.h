#pragma once

#include <algorithm>
#include <cstddef>

namespace suavity {

/// All sound is analysed at this rate, so that no score depends on the source's. It leaves room
/// for a short filter above the paper's highest note. Places and lengths in the analysis are
/// counted in its samples.
inline constexpr int kAnalysisRateHz = 19200;
inline constexpr double kHighestNoteHz = 8000;
/// The analysis moves on in blocks of this many samples, 13 ms.
inline constexpr std::size_t kBlock = 256;

/// The highest note that a source at this rate can hold.
constexpr double bandwidth_hz_at(int sample_rate_hz) {
  return std::min(kHighestNoteHz, sample_rate_hz / 2.0);
}

constexpr double samples_in(double seconds) { return seconds * kAnalysisRateHz; }
constexpr double seconds_in(double samples) { return samples / kAnalysisRateHz; }

}  // namespace suavity
