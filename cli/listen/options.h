#pragma once

#include <functional>

#include "cli/arguments/command.h"
#include "cli/listen/microphone.h"
#include "cli/listen/scoring.h"
#include "cli/print/reading_printer.h"

namespace suavity::cli {

/// All that `suavity listen` was asked to do.
struct ListenPlan {
  Microphone microphone;
  ScoringOptions scoring;
  ReadingFormat format;
  bool quiet = false;
  /// Only try the microphone.
  bool check = false;
};

/// The function returned is for the action. It reads the configuration file, and takes passwords
/// out of the process list. It throws UsageError.
std::function<ListenPlan()> add_listen_options(Command command);

}  // namespace suavity::cli
