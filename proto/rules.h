#pragma once

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

// What the daemon and its clients must agree on.

namespace suavity::proto {

inline constexpr std::size_t kMaxSourceIdBytes = 128;
inline constexpr std::size_t kMaxRunIdBytes = 64;
/// A serialised reading, with its detail.
inline constexpr std::size_t kMaxReadingBytes = 16 << 10;
/// Also for a reading's warning.
inline constexpr std::size_t kMaxNoSignalReasonBytes = 1024;
inline constexpr std::size_t kMaxBatchReadings = 1000;
/// In either direction. It is also what gRPC clients accept by default.
inline constexpr std::size_t kMaxMessageBytes = 4 << 20;

/// The daemon takes a client that pings more often than this for a nuisance.
inline constexpr std::chrono::milliseconds kMinKeepaliveInterval{1000};
/// The longest that a watch stays silent.
inline constexpr std::chrono::seconds kWatchProgressInterval{5};

/// What is wrong with a source id, as a sentence that is safe to print; nothing if it is valid.
std::optional<std::string> source_id_problem(std::string_view source_id);

}  // namespace suavity::proto
