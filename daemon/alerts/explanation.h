#pragma once

#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// Sets `explanation` and `advice` from the alert's rule, evidence and summary. The advice is where
/// a mechanic would look first for such a sound; it is no diagnosis.
void explain(v1::Alert& alert);

}  // namespace suavity::daemon
