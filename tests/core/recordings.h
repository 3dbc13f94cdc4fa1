#pragma once

#include <string>
#include <vector>

#include "tests/core/test_machines.h"

namespace suavity::test {

struct Recording {
  std::string name;
  int rate_hz = 0;
  /// The first channel.
  Sound sound;
};

bool have_recordings();

/// Every sound file below a folder of $SUAVITY_RECORDINGS, in the order of their paths. GStreamer
/// resamples them if a rate is given. Throws if there is none, or one cannot be read.
std::vector<Recording> recordings(const std::string& folder, int rate_hz = 0);

}  // namespace suavity::test
