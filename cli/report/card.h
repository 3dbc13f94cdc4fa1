#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "cli/report/take.h"

namespace suavity::cli {

/// One recording in full. `design` is empty for a file that stands for itself. The element's id is
/// "file-" and `number`.
std::string take_card(const Take& take, std::size_t number, std::string_view design,
                      std::size_t colour);

}  // namespace suavity::cli
