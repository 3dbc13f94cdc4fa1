#pragma once

#include <string>

#include "proto/baseline.h"

namespace suavity::cli {

/// Throws std::runtime_error with the file's name and the cause.
v1::Baseline read_baseline_file(const std::string& path);

/// Throws UsageError if `path` holds something other than a baseline, such as a recording.
void check_baseline_output(const std::string& path);

/// Replaces the file whole or not at all. Throws std::runtime_error.
void write_baseline_file(const std::string& path, const v1::Baseline& baseline);

}  // namespace suavity::cli
