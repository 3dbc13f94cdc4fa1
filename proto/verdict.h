#pragma once

#include <optional>
#include <string>

#include "suavity/baseline/baseline.h"
#include "suavity/v1/reading.pb.h"

// A reading's duty and drift, which the daemon and `analyze --baseline` set alike.

namespace suavity::proto {

v1::Reading::Duty to_message(Duty duty);
std::optional<Duty> from_message(v1::Reading::Duty duty);

/// What there is to learn from or to judge. Nothing without a signature and a level.
std::optional<Example> example_of(const v1::Reading& reading);

/// Empty for a reading that has no example.
Verdict judge(const Baseline& baseline, const v1::Reading& reading);

/// Replaces `duty`, `drift` and `drift_changes`.
void set_verdict(v1::Reading& reading, const Verdict& verdict);

/// Whether the reading's cycle and scores may be the machine's own, as those of a stop are not.
inline bool may_be_running(const v1::Reading& reading) {
  return reading.duty() != v1::Reading::STOPPED;
}

/// Such as "new tone at 2.7 kHz, 25 dB above normal; hiss at 12.5 kHz, 9 dB above normal".
std::string describe(const google::protobuf::RepeatedPtrField<v1::DriftChange>& changes);

}  // namespace suavity::proto
