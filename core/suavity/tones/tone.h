#pragma once

#include <cstddef>

namespace suavity {

inline constexpr std::size_t kMaxProminentTones = 4;

/// A spectral line, and how far it stands out of its critical band.
struct Tone {
  double frequency_hz = 0;
  double tone_to_noise_db = 0;
  double prominence_ratio_db = 0;
  bool operator==(const Tone&) const = default;
};

}  // namespace suavity
