#pragma once

#include "cli/command.h"

namespace suavity::cli {

// Each adds one subcommand to the program, and has a file of that name in this folder.

}  // namespace suavity::cli
