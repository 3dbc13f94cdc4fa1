#pragma once

#include <string>
#include <vector>

#include "cli/analysis/options.h"
#include "cli/audio/decoder.h"
#include "suavity/analysis/analyser.h"

namespace suavity::cli {

struct FileAnalysis {
  /// One reading for all of the file.
  Reading summary;
  /// What the user should know, such as that the file is truncated. Each names the file.
  std::vector<std::string> warnings;
  /// The channel as it was analysed, up to AnalysisOptions::kept_samples.
  std::vector<float> samples;
  int sample_rate_hz = 0;
};

/// Analyses one channel of any file that decode_file() reads. Several threads may call it at once.
///
/// `on_reading` gets each interval's reading, not always in the caller's thread.
/// Throws std::runtime_error with the file's name and the cause.
FileAnalysis analyse_file(const std::string& path, const AnalysisOptions& options,
                          const Analyser::ReadingHandler& on_reading = {},
                          const ProgressHandler& on_progress = {});

}  // namespace suavity::cli
