#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "cli/analysis/analyse_file.h"
#include "suavity/trial/trial.h"

namespace suavity::cli {

/// How much of a file the report holds in memory: ten minutes at 48 kHz.
inline constexpr std::size_t kMaxReportSamples = std::size_t{600} * 48000;
/// Trials on that much take about 500 MB, so only so many files are studied at once.
inline constexpr int kMaxReportJobs = 4;

/// An excerpt to listen to.
struct Clip {
  double start_seconds = 0;
  double seconds = 0;
  std::string mp3;
  /// The same excerpt, at the same gain, if the advice is to drop a note.
  std::string mp3_as_advised;
};

/// All that the report says of one file.
struct Take {
  std::string name;
  /// Made with Settings::keep_spectra. Absent if the file could not be analysed.
  std::optional<Reading> summary{};
  /// Warnings, or why it could not be.
  std::vector<std::string> messages{};

  /// If the file is longer than what the rest was taken from: the length of that.
  std::optional<double> studied_seconds{};
  /// False if that part scores unlike the whole, so that no advice could be tried on it.
  bool advice_tried = true;
  std::optional<TriedAdvice> advice{};
  /// From long_term_spectrum().
  std::vector<double> spectrum{};
  std::optional<Clip> clip{};

  const Window* window() const { return summary && summary->window ? &*summary->window : nullptr; }
};

/// Adds the advice, the spectrum and the clip to a take that has its summary. `analysis` needs its
/// samples. The more `takes` the report has, the shorter is each one's clip.
void study(Take& take, const FileAnalysis& analysis, const Settings& settings, std::size_t takes);

}  // namespace suavity::cli
