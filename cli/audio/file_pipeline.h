#pragma once

#include <functional>
#include <optional>
#include <string>

#include "cli/audio/decoder.h"
#include "cli/audio/wav_header.h"

namespace suavity::cli {

/// How a file's pipeline ended.
struct Playback {
  /// The sound that came out.
  double seconds = 0;
  /// The length that the file states for it, or 0.
  double stated_seconds = 0;
  /// Why it stopped before the end, in the user's terms.
  std::optional<std::string> error;
};

/// Runs a GStreamer pipeline over a file, as fast as `on_block` takes the sound.
Playback play_file(const std::string& path, const std::optional<WavHeader>& wav,
                   const std::function<void(const AudioBlock&)>& on_block,
                   const ProgressHandler& on_progress);

}  // namespace suavity::cli
