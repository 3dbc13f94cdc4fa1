#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "cli/report/take.h"
#include "suavity/analysis/settings.h"

namespace suavity::cli {

inline constexpr std::size_t kMaxReportFiles = 100;

/// One variant of a machine, or a file that stands for itself.
struct Design {
  std::string name;
  /// At least one: places in the report's takes.
  std::vector<std::size_t> takes;
};

/// A page that needs nothing beside it and runs no script. Each take belongs to one design, and
/// the first design is the one that the others are compared with.
std::string report_html(std::span<const Take> takes, std::span<const Design> designs,
                        const Settings& settings);

}  // namespace suavity::cli
