#pragma once

#include <string>
#include <vector>

#include "suavity/baseline/baseline.h"

namespace suavity::cli {

/// A table of the modes, to stdout.
/// `remarks` has one for each mode.
void print_modes(const Baseline& baseline, const std::vector<std::string>& remarks);

/// A line for each mode, and for anything that the user should know of a new baseline.
std::vector<std::string> describe_modes(const Baseline& baseline);

}  // namespace suavity::cli
