#pragma once

#include <array>
#include <cstdint>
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

/// What rules need of a reading.
struct Sample {
  std::int64_t time_ns = 0;
  std::int64_t duration_ns = 0;
  v1::Reading::State state = v1::Reading::STATE_UNSPECIFIED;
  v1::Reading::Duty duty = v1::Reading::DUTY_UNSPECIFIED;
  /// By quantity.
  std::array<std::optional<double>, v1::AlertRule::Quantity_ARRAYSIZE> values{};
  google::protobuf::RepeatedPtrField<v1::DriftChange> drift_changes{};
};

Sample sample_of(const v1::Reading& reading);

/// The value that a threshold rule bounds, if the reading has it.
std::optional<double> value_of(const v1::AlertRule& rule, const Sample& sample);

/// Whether a reading breaks a threshold, state or duty rule; nothing if it cannot tell. While the
/// rule is `firing`, the hysteresis narrows the bounds. `recovering`: the signal has only just come
/// back.
std::optional<bool> breaks(const v1::AlertRule& rule, const Sample& sample, bool firing,
                           bool recovering);

/// For how much of the hold readings must say the opposite of `firing` to change it.
double share_to_change(const v1::AlertRule& rule, bool firing);

/// What an alert says, from its rule, value and changes, and the source's latest reading.
std::string summarise(const v1::Alert& alert, const v1::Reading& latest);

}  // namespace suavity::daemon
