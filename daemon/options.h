#pragma once

#include <variant>

#include "daemon/config/config.h"

namespace suavity::daemon {

/// The configuration file with the command line on top. Or else the code to exit with, the help or
/// the fault in the usage having been printed. Throws for a fault in the file.
std::variant<Config, int> read_options(int argc, const char* const* argv);

}  // namespace suavity::daemon
