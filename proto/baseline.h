#pragma once

#include <cstdint>
#include <string_view>

#include "suavity/baseline/baseline.h"
#include "suavity/v1/baseline.pb.h"

namespace suavity::proto {

/// The newest.
inline constexpr std::uint32_t kBaselineFormatVersion = 2;

/// The earliest that holds all of it.
std::uint32_t format_version_of(const Baseline& baseline);

/// The format version and the modes, to 0.01 dB. The caller knows the source and the times.
v1::Baseline to_message(const Baseline& baseline);
v1::BaselineMode to_message(const Mode& mode);

/// Throws std::invalid_argument naming the field that cannot be used.
Baseline from_message(const v1::Baseline& baseline);

/// Reads the text of a baseline file. Throws std::invalid_argument with the cause.
v1::Baseline parse_baseline(std::string_view json);

}  // namespace suavity::proto
