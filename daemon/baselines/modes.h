#pragma once

#include <string>
#include <string_view>

#include "suavity/baseline/baseline.h"
#include "suavity/v1/baseline.pb.h"

// What people add to a baseline's modes: names, duties, and the sounds that they judge normal.

namespace suavity::daemon {

/// Throws Error.
void check_mode_name(std::string_view name);

/// Does nothing for DUTY_UNSPECIFIED. Throws Error for a number that is no duty.
void give_duty(v1::BaselineMode& mode, v1::Reading::Duty duty);

/// Learns the modes of `sound` and appends them, each with the duty of the mode that it is nearest.
/// Returns the position of the first. Throws Error if they cannot join the others.
int append_modes(v1::Baseline& baseline, Passage sound);

/// Gives `next` what people had added to `previous`, which it is to replace.
void carry_over(const v1::Baseline& previous, v1::Baseline& next);

}  // namespace suavity::daemon
