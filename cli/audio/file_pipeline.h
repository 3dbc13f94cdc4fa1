#pragma once

#include <functional>
#include <optional>
#include <string>

#include "cli/audio/audio_block.h"
#include "cli/audio/byte_source.h"

namespace suavity::cli {

/// Gets the share of a file that is done, from 0 to 1, a few times a second.
using ProgressHandler = std::function<void(double)>;

/// How a pipeline ended.
struct Playback {
  /// The sound that came out, and the holes in it.
  double seconds = 0;
  /// The length that the file states for it, or 0.
  double stated_seconds = 0;
  /// Why it stopped before the end, in the user's terms.
  std::optional<std::string> error;
};

/// Runs a GStreamer pipeline over a file or a stream, as fast as `on_block` takes the sound, which
/// is on another thread. What that or the source throws comes out here.
Playback play(ByteSource& source, const BlockHandler& on_block, const ProgressHandler& on_progress);

}  // namespace suavity::cli
