#pragma once

#include <cstddef>

// What a publisher and the daemon must agree on about clips.

namespace suavity::proto {

inline constexpr int kMaxClipSeconds = 60;
/// Of a clip's samples. Above 139 kHz this is reached first.
inline constexpr std::size_t kMaxClipBytes = 16 << 20;
inline constexpr std::size_t kClipSampleBytes = 2;
/// On one publishing stream.
inline constexpr std::size_t kMaxClipOffers = 10'000;

}  // namespace suavity::proto
