#pragma once

#include <chrono>
#include <functional>

#include "cli/listen/options.h"

namespace suavity::cli {

/// Listens for about ten seconds, and prints what arrives on each channel and what to change.
/// `wait` passes the time given, and returns true to stop early. Returns whether sound came that
/// can be scored on every channel asked for.
bool try_microphone(const ListenPlan& plan,
                    const std::function<bool(std::chrono::nanoseconds)>& wait);

}  // namespace suavity::cli
