#pragma once

#include <array>
#include <cstddef>
#include <span>

#include "suavity/baseline/baseline.h"

// A mode's mean and spread of the 22 bands and of the cycle's envelope. That is all that a reading
// or a baseline from release 0.1.0 has, and it follows a change of duty within two seconds.

namespace suavity::coarse {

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

/// The root mean square of the changes in spreads, at the gain that makes it least.
double band_drift(const Bands& bands, const Mode& mode);

/// The same for an envelope at its best turn, for a mode that has one.
double envelope_drift(const Envelope& envelope, const Mode& mode);
/// Adds the parts of the cycle that are among the furthest.
void list_cycle_parts(const Envelope& envelope, const Mode& mode, Drift& into);

/// The distance from the nearest mode that is not a stop.
Drift measure_drift(const Baseline& baseline, const Signature& signature);

/// A mode's count, mean and spread.
Mode learn_mode(std::span<const Signature* const> members);

}  // namespace suavity::coarse
