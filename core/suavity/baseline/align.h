#pragma once

#include <array>
#include <cstddef>

#include "suavity/baseline/baseline.h"

// What learning and measuring must do alike. Not part of the library's interface.

namespace suavity::align {

using Bands = std::array<float, kSignatureBands>;
using Envelope = std::array<float, kCycleRanges>;

/// Values further down say more about a recorder's own noise, and so about its gain, than about
/// the machine.
inline constexpr float kBandFloorDb = -60;
inline constexpr float kEnvelopeFloorDb = -40;

/// The signature with no value below those floors.
Signature floored(Signature signature);

/// Bands are shares, so one that grows pushes all others down. This is that common shift: the
/// median of the differences.
float common_shift_db(const Bands& bands, const Bands& mean);

/// The differences without the common shift; 0 where both are at the floor.
Bands band_changes_db(const Bands& bands, const Bands& mean);
Bands band_changes_db(const Bands& bands, const Bands& mean, float shift_db);

/// The turn for which envelope[(i + turn) % size] is nearest to mean[i].
std::size_t best_turn(const Envelope& envelope, const Envelope& mean, const Envelope& spread);

Envelope turned(Envelope envelope, std::size_t turn);

}  // namespace suavity::align
