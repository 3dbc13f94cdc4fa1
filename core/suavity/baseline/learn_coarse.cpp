#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <vector>

#include "suavity/baseline/coarse.h"

namespace suavity::coarse {
namespace {

/// What one signature is taken to vary by, and how many measured values that guess is worth.
constexpr double kAssumedSpreadDb = 1.5;
constexpr double kAssumedWeight = 4;
/// A few signatures say little of each value's own spread, but much of the usual one. That counts
/// as this many signatures more.
constexpr double kUsualWeight = 3;
/// However steady a machine was while it was learned, it will not stay steadier than this. An
/// envelope also moves with the exact place of its first pulse.
constexpr float kLeastBandSpreadDb = 0.7F;
constexpr float kLeastEnvelopeSpreadDb = 1;

/// Sums up changes from a rough mean into a better mean and a spread.
template <std::size_t Size>
class Moments {
 public:
  using Values = std::array<float, Size>;

  void add(const Values& changes_db) {
    for (std::size_t i = 0; i < Size; ++i) {
      sums_[i] += changes_db[i];
      squares_[i] += double{changes_db[i]} * changes_db[i];
    }
    ++count_;
  }

  void correct(Values& mean_db, float floor_db) const {
    for (std::size_t i = 0; i < Size; ++i) {
      mean_db[i] = std::max(floor_db, static_cast<float>(mean_db[i] + sums_[i] / count_));
    }
  }

  /// Of a signature yet to come, which also meets the error in the mean.
  Values spread_db(float least_db) const {
    std::array<double, Size> scatters;
    for (std::size_t i = 0; i < Size; ++i) scatters[i] = squares_[i] - sums_[i] * sums_[i] / count_;
    const double usual = std::accumulate(scatters.begin(), scatters.end(),
                                         kAssumedWeight * kAssumedSpreadDb * kAssumedSpreadDb) /
                         ((count_ - 1) * Size + kAssumedWeight);
    Values spread;
    for (std::size_t i = 0; i < Size; ++i) {
      const double variance = (scatters[i] + kUsualWeight * usual) / (count_ - 1 + kUsualWeight);
      spread[i] = std::max<float>(least_db, std::sqrt(variance * (1 + 1 / count_)));
    }
    return spread;
  }

 private:
  std::array<double, Size> sums_{};
  std::array<double, Size> squares_{};
  double count_ = 0;
};

void learn_envelope(std::span<const Signature* const> members, Mode& mode) {
  std::vector<Envelope> envelopes;
  for (const Signature* member : members) {
    if (member->envelope_db) envelopes.push_back(*floored(*member).envelope_db);
  }
  // A cycle that came and went was not the machine's.
  if (2 * envelopes.size() < members.size()) return;
  Envelope mean = envelopes[envelopes.size() / 2];
  Envelope spread;
  spread.fill(kAssumedSpreadDb);
  // Each round turns the envelopes to fit a better mean.
  for (int round = 0; round < 3; ++round) {
    Moments<kCycleRanges> moments;
    for (const Envelope& envelope : envelopes) {
      Envelope changes = turned(envelope, best_turn(envelope, mean, spread));
      std::ranges::transform(changes, mean, changes.begin(), std::minus{});
      moments.add(changes);
    }
    moments.correct(mean, kEnvelopeFloorDb);
    spread = moments.spread_db(kLeastEnvelopeSpreadDb);
  }
  mode.mean.envelope_db = mean;
  mode.spread.envelope_db = spread;
}

}  // namespace

Mode learn_mode(std::span<const Signature* const> members) {
  std::vector<Bands> all;
  all.reserve(members.size());
  for (const Signature* member : members) all.push_back(floored(*member).bands_db);

  Mode mode;
  mode.signature_count = members.size();
  Bands& mean = mode.mean.bands_db;
  Moments<kSignatureBands> plain;
  for (const Bands& bands : all) plain.add(bands);
  plain.correct(mean, kBandFloorDb);
  Moments<kSignatureBands> shifted;
  for (const Bands& bands : all) shifted.add(band_changes_db(bands, mean));
  shifted.correct(mean, kBandFloorDb);
  mode.spread.bands_db = shifted.spread_db(kLeastBandSpreadDb);
  learn_envelope(members, mode);
  return mode;
}

}  // namespace suavity::coarse
