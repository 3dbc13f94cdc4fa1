#include "suavity/baseline/coarse.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "suavity/signature/decibels.h"

namespace suavity::coarse {

Signature floored(Signature signature) {
  for (float& db : signature.bands_db) db = std::max(db, kBandFloorDb);
  if (signature.envelope_db) {
    for (float& db : *signature.envelope_db) db = std::max(db, kEnvelopeFloorDb);
  }
  return signature;
}

float common_shift_db(const Bands& bands, const Bands& mean) {
  Bands differences;
  std::size_t count = 0;
  for (std::size_t i = 0; i < kSignatureBands; ++i) {
    if (std::min(bands[i], mean[i]) > kBandFloorDb) differences[count++] = bands[i] - mean[i];
  }
  if (count == 0) return 0;
  return median({differences.data(), count});
}

Bands band_changes_db(const Bands& bands, const Bands& mean) {
  return band_changes_db(bands, mean, common_shift_db(bands, mean));
}

Bands band_changes_db(const Bands& bands, const Bands& mean, float shift_db) {
  Bands changes;
  for (std::size_t i = 0; i < kSignatureBands; ++i) {
    changes[i] = bands[i] - mean[i] - shift_db;
    // A value at the floor stands for anything below it.
    if (bands[i] <= kBandFloorDb) changes[i] = std::min(changes[i], 0.0F);
    if (mean[i] <= kBandFloorDb) changes[i] = std::max(changes[i], 0.0F);
  }
  return changes;
}

std::size_t best_turn(const Envelope& envelope, const Envelope& mean, const Envelope& spread) {
  std::array<float, 2 * kCycleRanges> twice;
  std::ranges::copy(envelope, std::ranges::copy(envelope, twice.begin()).out);
  Envelope sums{};
  for (std::size_t i = 0; i < kCycleRanges; ++i) {
    const float weight = 1 / (spread[i] * spread[i]);
    for (std::size_t turn = 0; turn < kCycleRanges; ++turn) {
      const float change = twice[i + turn] - mean[i];
      sums[turn] += weight * change * change;
    }
  }
  return std::ranges::min_element(sums) - sums.begin();
}

Envelope turned(Envelope envelope, std::size_t turn) {
  std::ranges::rotate(envelope, envelope.begin() + turn % kCycleRanges);
  return envelope;
}

namespace {

constexpr double kLeastListedDrift = 2;

/// A signature's values less a mode's, and the spreads that go with them.
template <std::size_t Size>
struct Changes {
  std::array<float, Size> change_db{};
  std::array<float, Size> spread_db{};

  double drift() const {
    float sum = 0;
    for (std::size_t i = 0; i < Size; ++i) {
      const float spreads = change_db[i] / spread_db[i];
      sum += spreads * spreads;
    }
    return std::sqrt(sum / Size);
  }

  void list_furthest(DriftChange::Place place, Drift& into) const {
    auto& list = into.changes;
    for (std::size_t i = 0; i < Size; ++i) {
      const DriftChange change{place, i, change_db[i], std::abs(change_db[i] / spread_db[i])};
      if (change.drift <= (list.full() ? list.back().drift : kLeastListedDrift)) continue;
      if (list.full()) list.erase(&list.back());
      list.push_back(change);
      for (std::size_t k = list.size() - 1; k > 0 && list[k].drift > list[k - 1].drift; --k) {
        std::swap(list[k], list[k - 1]);
      }
    }
  }
};

/// In the order of the signature's own envelope.
Changes<kCycleRanges> envelope_changes(const Envelope& envelope, const Mode& mode) {
  const std::size_t back =
      kCycleRanges - best_turn(envelope, *mode.mean.envelope_db, *mode.spread.envelope_db);
  Changes<kCycleRanges> changes{turned(*mode.mean.envelope_db, back),
                                turned(*mode.spread.envelope_db, back)};
  for (std::size_t i = 0; i < kCycleRanges; ++i) {
    changes.change_db[i] = envelope[i] - changes.change_db[i];
  }
  return changes;
}

}  // namespace

// The median shift is the better one for telling which bands moved, but adds its own noise to the
// distance.
double band_drift(const Bands& bands, const Mode& mode) {
  const Bands& mean = mode.mean.bands_db;
  float sum_db = 0;
  float weights = 0;
  for (std::size_t i = 0; i < kSignatureBands; ++i) {
    if (std::min(bands[i], mean[i]) <= kBandFloorDb) continue;
    const float weight = 1 / (mode.spread.bands_db[i] * mode.spread.bands_db[i]);
    sum_db += weight * (bands[i] - mean[i]);
    weights += weight;
  }
  const float shift_db = weights > 0 ? sum_db / weights : 0;
  return Changes<kSignatureBands>{band_changes_db(bands, mean, shift_db), mode.spread.bands_db}
      .drift();
}

double envelope_drift(const Envelope& envelope, const Mode& mode) {
  return envelope_changes(envelope, mode).drift();
}

void list_cycle_parts(const Envelope& envelope, const Mode& mode, Drift& into) {
  envelope_changes(envelope, mode).list_furthest(DriftChange::Place::kCyclePart, into);
}

Drift measure_drift(const Baseline& baseline, const Signature& signature) {
  const Signature heard = floored(signature);
  Drift drift;
  drift.value = std::numeric_limits<double>::infinity();
  std::optional<Changes<kCycleRanges>> nearest_envelope;
  for (std::size_t i = 0; i < baseline.modes.size(); ++i) {
    const Mode& mode = baseline.modes[i];
    if (mode.duty == Duty::kStopped) continue;
    double value = band_drift(heard.bands_db, mode);
    std::optional<Changes<kCycleRanges>> envelope;
    if (value < drift.value && heard.envelope_db && mode.mean.envelope_db) {
      envelope = envelope_changes(*heard.envelope_db, mode);
      value = std::max(value, envelope->drift());
    }
    if (value >= drift.value) continue;
    drift.value = value;
    drift.mode = i;
    nearest_envelope = envelope;
  }
  const Mode& nearest = baseline.modes[drift.mode];
  const Changes<kSignatureBands> bands{band_changes_db(heard.bands_db, nearest.mean.bands_db),
                                       nearest.spread.bands_db};
  bands.list_furthest(DriftChange::Place::kBand, drift);
  if (nearest_envelope) nearest_envelope->list_furthest(DriftChange::Place::kCyclePart, drift);
  return drift;
}

}  // namespace suavity::coarse

namespace suavity {

Mode fit_mode(const Mode& mode, const Signature& signature) {
  const Signature heard = coarse::floored(signature);
  Mode fitted = mode;
  const float shift_db = coarse::common_shift_db(heard.bands_db, mode.mean.bands_db);
  for (float& db : fitted.mean.bands_db) db += shift_db;
  if (heard.envelope_db && mode.mean.envelope_db) {
    const auto changes = coarse::envelope_changes(*heard.envelope_db, mode);
    fitted.spread.envelope_db = changes.spread_db;
    for (std::size_t i = 0; i < kCycleRanges; ++i) {
      (*fitted.mean.envelope_db)[i] = (*heard.envelope_db)[i] - changes.change_db[i];
    }
  }
  return fitted;
}

}  // namespace suavity
