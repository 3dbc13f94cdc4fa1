#pragma once

#include "suavity/baseline/profile.h"
#include "suavity/v1/baseline.pb.h"

namespace suavity::proto {

/// To four significant digits.
v1::BaselineProfile to_message(const Profile& profile);

/// Throws std::invalid_argument naming a list of the wrong length. It does not check the values.
Profile from_message(const v1::BaselineProfile& profile);

}  // namespace suavity::proto
