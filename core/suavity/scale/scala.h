#pragma once

#include <cstddef>
#include <string_view>

#include "suavity/scale/scale.h"

namespace suavity {

inline constexpr std::size_t kMaxScalaBytes = 1 << 20;

/// Reads the bytes of a Scala .scl file of ratios. The scale is named `scala-N-HASH` after its
/// table, so equal tables have equal names whatever their files are called.
/// Throws std::invalid_argument with the line and the cause.
Scale parse_scala(std::string_view text);

}  // namespace suavity
