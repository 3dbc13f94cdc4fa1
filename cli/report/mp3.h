#pragma once

#include <span>
#include <string>

namespace suavity::cli {

inline constexpr int kMp3KilobitsASecond = 96;

/// Encodes mono sound, with full scale at 1, in the one compressed format that every browser plays.
/// Throws std::runtime_error with the cause, such as the package that is missing.
std::string encode_mp3(std::span<const float> samples, int sample_rate_hz);

}  // namespace suavity::cli
