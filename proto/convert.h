#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "proto/signature.h"
#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"
#include "suavity/v1/reading.pb.h"

namespace suavity::proto {

/// The message for a reading, without `source_id`, `time` and `clock`, which the caller knows.
///
/// Values are rounded well below what the analysis resolves, so that JSON is readable and the
/// store can pack them: scores, shares and confidence to 4 decimals, dB to 0.1, Hz to 0.01, and a
/// period to 7 significant digits, with its deviation to the same decimal place.
v1::Reading to_message(const Reading& reading, const Settings& settings);
v1::Reading to_message_without_detail(const Reading& reading, const Settings& settings);
v1::CycleDetail to_message(const CycleDetail& detail);
v1::Method to_message(const Settings& settings);
v1::Reading::State to_message(State state);

/// The double nearest to `value` written with so many decimals. Never -0.
double rounded(double value, int decimals);

/// Protobuf's JSON mapping with the proto field names, on one line without its end.
/// Throws std::invalid_argument for a message that has none, such as one dated past 9999.
std::string to_json(const google::protobuf::Message& message);

/// Replaces `message`. Throws std::invalid_argument with the cause, also for an unknown field.
void from_json(std::string_view json, google::protobuf::Message& message);

}  // namespace suavity::proto
