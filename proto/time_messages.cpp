#include "proto/time_messages.h"

#include <absl/time/time.h>
#include <google/protobuf/duration.pb.h>
#include <google/protobuf/timestamp.pb.h>

namespace suavity::proto {
namespace {

using common::Time;
using std::chrono::nanoseconds;
using std::chrono::seconds;

nanoseconds saturated(std::int64_t whole_seconds, std::int32_t nanos) {
  return nanoseconds(
      absl::ToInt64Nanoseconds(absl::Seconds(whole_seconds) + absl::Nanoseconds(nanos)));
}

}  // namespace

google::protobuf::Duration to_message(nanoseconds duration) {
  google::protobuf::Duration message;
  message.set_seconds(duration / seconds(1));
  message.set_nanos(static_cast<std::int32_t>((duration % seconds(1)).count()));
  return message;
}

google::protobuf::Timestamp to_message(Time time) {
  const timespec parts = absl::ToTimespec(absl::FromUnixNanos(time.time_since_epoch().count()));
  google::protobuf::Timestamp message;
  message.set_seconds(parts.tv_sec);
  message.set_nanos(static_cast<std::int32_t>(parts.tv_nsec));
  return message;
}

nanoseconds from_message(const google::protobuf::Duration& duration) {
  return saturated(duration.seconds(), duration.nanos());
}

Time from_message(const google::protobuf::Timestamp& time) {
  return Time(saturated(time.seconds(), time.nanos()));
}

}  // namespace suavity::proto
