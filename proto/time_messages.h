#pragma once

#include <chrono>

#include "common/times.h"

namespace google::protobuf {
class Duration;
class Timestamp;
}  // namespace google::protobuf

namespace suavity::proto {

google::protobuf::Duration to_message(std::chrono::nanoseconds duration);
google::protobuf::Timestamp to_message(common::Time time);

/// These stop at the ends of what 64 bits of nanoseconds hold: 292 years either way.
std::chrono::nanoseconds from_message(const google::protobuf::Duration& duration);
common::Time from_message(const google::protobuf::Timestamp& time);

}  // namespace suavity::proto
