#include "suavity/baseline/changes.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <span>
#include <utility>

#include "suavity/baseline/coarse.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

using Place = DriftChange::Place;
using Changes = BoundedVector<float, kMaxBands>;

/// A check below this has nothing to tell.
constexpr float kLeastNamedDrift = 1.5F;
constexpr float kLeastNamedSpreads = 2;
constexpr float kLeastNamedImpactsDb = 4;
/// The gain has changed if this share of the bands have moved together, by more than this.
constexpr double kGainShare = 0.6;
constexpr float kLeastGainDb = 6;
constexpr float kTogetherDb = 3;

/// What all bands have in common, if that is large; otherwise 0.
float gain_db(const Changes& changes) {
  Changes order = changes;
  const float middle = median(order);
  const auto together = std::ranges::count_if(
      changes, [&](float db) { return std::abs(db - middle) <= kTogetherDb; });
  return std::abs(middle) >= kLeastGainDb && together >= kGainShare * changes.size() ? middle : 0;
}

void add(Drift& drift, const DriftChange& change) {
  // A new tone beside one of the machine's own also makes that one seem to have grown.
  constexpr double kSameTone = 0.03;
  const auto is_louder_tone = [](const DriftChange& each) {
    return each.place == Place::kTone || each.place == Place::kGrownTone;
  };
  const auto same = [&](const DriftChange& other) {
    return (other.place == change.place && other.index == change.index) ||
           (is_louder_tone(other) && is_louder_tone(change) &&
            std::abs(other.hz - change.hz) < kSameTone * change.hz);
  };
  if (!drift.changes.full() && std::ranges::none_of(drift.changes, same))
    drift.changes.push_back(change);
}

/// The band that moved most, and the next that is not part of the same rise or fall.
void name_bands(Changes changes, std::span<const float> spreads_db, float gain, Drift& drift) {
  for (std::size_t band = 0; band < changes.size(); ++band) {
    changes[band] -= gain;
    if (std::abs(changes[band]) < kLeastNamedSpreads * spreads_db[band]) changes[band] = 0;
  }
  for (int named = 0; named < 2; ++named) {
    float* top = std::ranges::max_element(changes, {}, [](float db) { return std::abs(db); });
    const float db = *top;
    if (db == 0) return;
    const auto band = static_cast<std::size_t>(top - changes.begin());
    add(drift, {Place::kBand, band, db, std::abs(db) / spreads_db[band]});
    for (float* up = top + 1; up != changes.end() && *up * db > 0; ++up) *up = 0;
    for (float* down = top; down != changes.begin() && *(down - 1) * db > 0; --down)
      *(down - 1) = 0;
    *top = 0;
  }
}

/// The others are besides it, so it must be among them.
void name_gain(float gain, Drift& drift) {
  if (gain == 0 || drift.changes.empty()) return;
  if (drift.changes.full()) drift.changes.erase(&drift.changes.back());
  drift.changes.push_back({Place::kLevel, band_of(1000), gain, 0});
}

void name_deviation(const Profile& profile, const Comparison& comparison, std::size_t first,
                    std::size_t end, Drift& drift) {
  const auto some = std::span(comparison.spreads).subspan(first, end - first);
  const auto top = std::ranges::max_element(some, {}, [](float value) { return std::abs(value); });
  const std::size_t feature = first + (top - some.begin());
  DriftChange change{Place::kSway, feature - kFirstSwayFeature, *top * profile.spread[feature],
                     std::abs(*top)};
  if (feature >= kFirstFlutterFeature) {
    const std::size_t wide = (feature - kFirstFlutterFeature) % kWideBands;
    change.place = feature < kFirstCrestFeature ? Place::kFlutter : Place::kCrest;
    change.index = band_of(std::sqrt(kWideBandEdgesHz[wide] * kWideBandEdgesHz[wide + 1]));
  }
  // From the feature's logarithm back to the deviation itself.
  change.change_db = from_db(profile.mean[feature] / 2) * (from_db(change.change_db / 2) - 1);
  add(drift, change);
}

}  // namespace

void name_changes(const Mode& mode, const Signature& signature, const Comparison& comparison,
                  const std::array<float, kChecks>& drifts, Drift& drift) {
  const Profile& profile = *mode.profile;
  const FineSignature& fine = *signature.fine;
  Changes floors;
  for (std::size_t band = 0; band < comparison.bands; ++band) {
    floors.push_back(fine.floor_db[band] + fine.level_dbfs - profile.floor_db[band] -
                     profile.level_dbfs);
  }
  const float gain = gain_db(floors);
  const auto name_tone = [&](Place place, const OddPeak& peak) {
    const std::size_t band = band_of(peak.hz, floors.size());
    const float db = peak.change_db + floors[band] - gain;
    // A line that only stands out of a lower floor has not grown, nor has one faded that a higher
    // floor hides.
    if (db * peak.change_db > 0 && std::abs(db) >= 1) {
      add(drift, {place, band, db, peak.spreads, peak.hz});
    } else if (drift.changes.empty()) {
      name_bands(floors, profile.spread, gain, drift);
    }
  };

  const auto of = [&](Check check) { return drifts[static_cast<std::size_t>(check)]; };
  // Impacts also make lines, and both move the bands that they are in. The cause says the most.
  constexpr float kFirst = 2e6F;
  constexpr float kSecond = 1e6F;
  const bool has_impacts =
      drift.value >= kLeastNamedDrift && comparison.impacts.excess_db >= kLeastNamedImpactsDb;
  struct Finding {
    float rank;
    Check check;
  };
  std::array<Finding, 7> findings{{
      {of(Check::kNewTone) > kDriftThreshold ? kSecond : of(Check::kNewTone), Check::kNewTone},
      {has_impacts ? kFirst : of(Check::kImpacts), Check::kImpacts},
      {std::max(of(Check::kFloors), of(Check::kOneFloor)), Check::kFloors},
      {std::max(of(Check::kSways), of(Check::kOneSway)), Check::kSways},
      {std::max(of(Check::kFlutters), of(Check::kOneFlutter)), Check::kFlutters},
      {std::max(of(Check::kOwnPeaks), of(Check::kOneOwnPeak)), Check::kOwnPeaks},
      {of(Check::kCycle), Check::kCycle},
  }};
  std::ranges::sort(findings, std::greater{}, &Finding::rank);
  for (const auto& [rank, check] : findings) {
    if (rank < kLeastNamedDrift) break;
    if (check == Check::kNewTone) {
      name_tone(Place::kTone, comparison.new_tone);
    } else if (check == Check::kImpacts) {
      const OddPeak& impacts = comparison.impacts;
      add(drift, {Place::kImpacts, 0, impacts.change_db, impacts.spreads, impacts.hz});
    } else if (check == Check::kFloors) {
      name_bands(floors, profile.spread, gain, drift);
      // The lines together, where they have grown or shrunk against the floors.
      const float whole_db = fine.level_dbfs - profile.level_dbfs - gain;
      if (drift.changes.empty()) add(drift, {Place::kLevel, band_of(1000), whole_db, 0});
    } else if (check == Check::kSways) {
      name_deviation(profile, comparison, kFirstSwayFeature, kFirstFlutterFeature, drift);
    } else if (check == Check::kFlutters) {
      name_deviation(profile, comparison, kFirstFlutterFeature, kFeatures, drift);
    } else if (check == Check::kOwnPeaks) {
      const OddPeak& peak = comparison.own_tone;
      name_tone(peak.change_db > 0 ? Place::kGrownTone : Place::kFadedTone, peak);
    } else {
      Drift parts;
      coarse::list_cycle_parts(*coarse::floored(signature).envelope_db, mode, parts);
      if (!parts.changes.empty()) add(drift, parts.changes.front());
    }
  }
  name_gain(gain, drift);
}

void name_coarse_changes(const Mode& mode, const Signature& signature, float level_dbfs,
                         Drift& drift) {
  const Drift unnamed = std::exchange(drift, {drift.value, drift.mode, {}});
  if (unnamed.changes.empty()) return;
  const coarse::Bands bands_db = coarse::band_changes_db(
      coarse::floored(signature).bands_db, mode.mean.bands_db, mode.level->usual_dbfs - level_dbfs);
  Changes changes;
  for (const float db : bands_db) changes.push_back(db);
  const float gain = gain_db(changes);
  const auto name_parts = [&](std::span<const DriftChange> some) {
    for (const DriftChange& change : some) {
      if (change.place == Place::kCyclePart) add(drift, change);
    }
  };
  name_parts(std::span(unnamed.changes).first(1));
  name_bands(changes, mode.spread.bands_db, gain, drift);
  name_parts(std::span(unnamed.changes).subspan(1));
  name_gain(gain, drift);
}

}  // namespace suavity
