#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"

namespace suavity::cli {

inline constexpr std::size_t kMaxReportFiles = 100;

struct ReportedFile {
  std::string name;
  /// Made with Settings::keep_spectra. Absent if the file could not be analysed.
  std::optional<Reading> summary;
  /// Warnings, or why it could not be.
  std::vector<std::string> messages;
};

/// A page that needs nothing beside it and runs no script.
std::string report_html(std::span<const ReportedFile> files, const Settings& settings);

}  // namespace suavity::cli
