#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "suavity/baseline/baseline.h"
#include "suavity/v1/baseline.pb.h"

namespace suavity::proto {

inline constexpr std::uint32_t kBaselineFormatVersion = 1;

/// The format version and the modes, to 0.01 dB. The caller knows the source and the times.
v1::Baseline to_message(const Baseline& baseline);
v1::BaselineMode to_message(const Mode& mode);

/// Throws std::invalid_argument naming the field that cannot be used.
Baseline from_message(const v1::Baseline& baseline);

/// Reads the text of a baseline file. Throws std::invalid_argument with the cause.
v1::Baseline parse_baseline(std::string_view json);

/// Sets `drift` and `drift_changes`, or clears them if there is no signature.
void set_drift(v1::Reading& reading, const Baseline& baseline,
               const std::optional<Signature>& signature);
/// By the reading's own signature.
void set_drift(v1::Reading& reading, const Baseline& baseline);

/// Such as "4 kHz +9.5 dB, cycle part 11/16 +6.0 dB".
std::string describe(const google::protobuf::RepeatedPtrField<v1::DriftChange>& changes);

}  // namespace suavity::proto
