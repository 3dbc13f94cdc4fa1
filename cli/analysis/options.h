#pragma once

#include <cstddef>
#include <string>

#include "cli/arguments/command.h"
#include "suavity/analysis/settings.h"

namespace suavity::cli {

/// The element's analysis properties, as options of the same names.
struct AnalysisOptions {
  Settings settings;
  /// As the user gave it: a built-in scale's name or a Scala file.
  std::string scale = "manet";
  int channel = 0;
  /// How many of a file's first samples analyse_file() hands back.
  std::size_t kept_samples = 0;
};

/// Adds --rpm, --pulses-per-turn, --min-period, --max-period, --window-cycles, --interval, --scale,
/// --tonal-centre, --picking and --calibration. The action must call check().
void add_analysis_options(Command command, AnalysisOptions& options);

/// Adds --channel, for a command that takes only one.
void add_channel_option(Command command, AnalysisOptions& options);

/// Throws UsageError for settings that are out of range or contradict each other.
void check(const AnalysisOptions& options);

}  // namespace suavity::cli
