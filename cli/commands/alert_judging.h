#pragma once

#include "cli/arguments/command.h"

namespace suavity::cli {

/// The subcommands of "alerts" that deal with one alert: show, acknowledge and judge.
void add_alert_judging(Command alerts);

}  // namespace suavity::cli
