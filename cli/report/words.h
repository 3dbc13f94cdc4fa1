#pragma once

#include <string>
#include <string_view>

#include "suavity/analysis/reading.h"

// Text and numbers as HTML.

namespace suavity::cli {

std::string escaped(std::string_view text);

std::string hertz(double hz);
/// "3.5 s", "12 min" or "2.5 h".
std::string length_text(double seconds);

/// With as many decimals as its uncertainty supports.
std::string score_text(double score, double uncertainty);
/// "0.52 ± 0.03".
std::string with_uncertainty(double score, double uncertainty);

/// The speed in rpm if the turn is known, or else the tone; empty if there is neither.
std::string speed_text(const Window& window);

}  // namespace suavity::cli
