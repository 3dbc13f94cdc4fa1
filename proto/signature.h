#pragma once

#include <optional>

#include "suavity/signature/signature.h"
#include "suavity/v1/reading.pb.h"

namespace suavity::proto {

/// The bands and the envelope to 0.1 dB. The fine part is in coarse steps already.
v1::Signature to_message(const Signature& signature);

/// Nothing unless there are 22 bands and 16 envelope values or none, all finite. A fine part that
/// cannot be used is left out.
std::optional<Signature> from_message(const v1::Signature& signature);

/// Nothing unless every list has its length and its order, and every value its range.
std::optional<FineSignature> from_message(const v1::FineSignature& fine);

}  // namespace suavity::proto
