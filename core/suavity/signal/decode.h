#pragma once

#include <cstddef>
#include <span>

#include "suavity/signal/samples.h"

namespace suavity {

/// Reads the layout's channel from `out.size()` frames, with full scale at 1.
void decode(const std::byte* frames, const FrameLayout& layout, std::span<float> out);

}  // namespace suavity
