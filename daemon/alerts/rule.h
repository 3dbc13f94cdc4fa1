#pragma once

#include <optional>
#include <string>

#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// Throws Error naming the field that cannot be used.
void check_rule(const v1::AlertRule& rule);

/// From the table of rules.
v1::AlertRule stored_rule(std::string_view json);

/// The rule as an alert records it: without its source filters.
v1::AlertRule without_filters(v1::AlertRule rule);

bool is_drift_rule(const v1::AlertRule& rule);

std::optional<double> value_of(v1::AlertRule::Quantity quantity, const v1::Reading& reading);

/// Whether a reading breaks a threshold or state rule; nothing if it lacks the value. While the
/// rule is `firing`, the hysteresis narrows the bounds.
std::optional<bool> breaks(const v1::AlertRule& rule, const v1::Reading& reading, bool firing);

/// What an alert says, from its rule, value and changes, and the source's latest reading.
std::string summarise(const v1::Alert& alert, const v1::Reading& latest);

}  // namespace suavity::daemon
