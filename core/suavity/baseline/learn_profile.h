#pragma once

#include <span>

#include "suavity/baseline/baseline.h"

namespace suavity {

/// A signature to learn from, and the stretch of sound that it is from. Signatures of one stretch
/// are alike for other reasons than that the machine is well, so they are left out together.
struct Member {
  const Signature* signature = nullptr;
  float level_dbfs = 0;
  float seconds = 1;
  std::size_t stretch = 0;
};

/// All members have a fine signature. `mode` is what their coarse ones gave.
Profile learn_profile(std::span<const Member> members, const Mode& mode);

}  // namespace suavity
