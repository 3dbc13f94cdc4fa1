#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "suavity/signal/samples.h"

namespace suavity::cli {

/// Decoded sound, in whole interleaved frames.
struct AudioBlock {
  std::span<const std::byte> frames;
  /// Its `channel` is 0.
  FrameLayout layout;
  /// The file's own, or the nearest that the analysis takes. The same in all of a file's blocks.
  int sample_rate_hz = 0;
};

/// Gets the share of a file that is done, from 0 to 1, a few times a second.
using ProgressHandler = std::function<void(double)>;

/// Decodes a file's first audio track with GStreamer; "-" is the standard input.
///
/// `on_block` is called at least once, from another thread, and what it throws comes out here.
/// Returns what the user should know about the file, such as that it is truncated.
/// Throws std::runtime_error with the cause, but not the file's name, if no sound comes of it.
std::vector<std::string> decode_file(const std::string& path,
                                     const std::function<void(const AudioBlock&)>& on_block,
                                     const ProgressHandler& on_progress = {});

}  // namespace suavity::cli
