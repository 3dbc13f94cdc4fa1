#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cli/audio/audio_block.h"
#include "cli/audio/byte_source.h"
#include "cli/audio/file_pipeline.h"
#include "cli/audio/pcm.h"

namespace suavity::cli {

/// What is known of a stream's samples apart from its own bytes.
struct FormatHints {
  /// For a stream without a header.
  std::optional<PcmFormat> bare;
  /// Overrules a header.
  std::optional<PcmFormat> forced;
};

/// Decodes the first sound track of a file, a pipe or an HTTP body, to its end.
///
/// `on_block` is called at least once, perhaps from another thread, and what it throws comes out
/// here. Returns what is missing, if anything is. Throws std::runtime_error with the cause if no
/// sound comes of it.
std::optional<std::string> decode_stream(ByteSource& source, const FormatHints& hints,
                                         const BlockHandler& on_block,
                                         const ProgressHandler& on_progress = {});

/// The same for a path, where "-" is the standard input. All blocks have one rate, which the
/// analysis takes. Returns what the user should know about the file, such as that it is truncated.
/// No message has the file's name.
std::vector<std::string> decode_file(const std::string& path, const BlockHandler& on_block,
                                     const ProgressHandler& on_progress = {});

}  // namespace suavity::cli
