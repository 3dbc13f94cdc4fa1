#pragma once

#include <chrono>

namespace suavity::proto {

/// A daemon begins a reading's commit within this time, unless it says otherwise.
inline constexpr std::chrono::milliseconds kUsualCommitInterval{500};
/// A publisher gives up on a daemon that has acknowledged nothing for 10 s.
inline constexpr std::chrono::milliseconds kLongestCommitInterval{8000};
/// The response header of PublishReadings in which it does.
inline constexpr const char* kCommitIntervalHeader = "suavity-commit-interval-ms";

}  // namespace suavity::proto
