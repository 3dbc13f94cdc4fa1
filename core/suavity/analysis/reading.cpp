#include "suavity/analysis/reading.h"

namespace suavity {

std::string_view to_string(State state) {
  switch (state) {
    case State::kAcquiring:
      return "ACQUIRING";
    case State::kRunning:
      return "RUNNING";
    case State::kAperiodic:
      return "APERIODIC";
    case State::kSilent:
      return "SILENT";
    case State::kNoSignal:
      break;
  }
  return "NO_SIGNAL";
}

}  // namespace suavity
