#pragma once

#include <span>
#include <string>

#include "cli/report/report.h"

namespace suavity::cli {

/// The verdict on each design against the first, and a table and a radar of their scores.
std::string comparison_section(std::span<const Take> takes, std::span<const Design> designs);

/// Each design's long-term spectrum, in one chart. Empty if none has any.
std::string spectra_section(std::span<const Take> takes, std::span<const Design> designs,
                            const Settings& settings);

}  // namespace suavity::cli
