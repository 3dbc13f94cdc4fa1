// A profile is fitted to all of a mode's signatures, and calibrated by cross-validation: it is
// fitted again without each part of them, and that part is measured against it.

#include "suavity/baseline/learn_profile.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <vector>

#include "suavity/baseline/calibration.h"
#include "suavity/baseline/coarse.h"
#include "suavity/baseline/comparison.h"
#include "suavity/baseline/speed.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

constexpr std::size_t kMostMembers = 1500;
constexpr std::size_t kMostFolds = 8;
constexpr float kSettledShare = 0.8F;
constexpr double kLeastKnockingShare = 0.75;
/// However steady a machine was while it was learned, it will not stay steadier than this.
constexpr float kLeastSpreadDb = 0.55F;
constexpr float kLeastToneSpreadDb = 1.5F;
/// What a feature is taken to vary by when one stretch is all there is.
constexpr float kAssumedSpreadDb = 1.5F;
/// A few stretches say little of one feature's spread, but much of that of its kind. That counts as
/// this many stretches more.
constexpr float kUsualWeight = 0.5F;
/// A variance that was measured on so many stretches is doubled, since it may be low by chance.
constexpr float kDoubtStretches = 6;

struct Row {
  const Signature* signature;
  Features features;
  float speed;
  std::size_t fold;
};
using Rows = std::vector<const Row*>;

template <typename Get>
std::vector<float> column(const Rows& rows, const Get& get) {
  std::vector<float> values(rows.size());
  std::ranges::transform(rows, values.begin(), [&](const Row* row) { return get(*row); });
  return values;
}

template <typename Get>
float quantile_of(const Rows& rows, double share, const Get& get) {
  std::vector<float> values = column(rows, get);
  return quantile(values, share);
}

/// Of the features from `first` to `end`, drawn towards their common one.
void set_spreads(const Features& variances, std::size_t first, std::size_t end, float stretches,
                 Profile& profile) {
  const float measured = stretches - 1;
  Features order = variances;
  const float middle = median(std::span(order).subspan(first, end - first));
  const float usual =
      std::lerp(middle, kAssumedSpreadDb * kAssumedSpreadDb, 1 / (stretches * stretches));
  for (std::size_t i = first; i < end; ++i) {
    const float variance =
        (stretches * variances[i] + kUsualWeight * usual) / (measured + kUsualWeight);
    profile.spread[i] =
        std::sqrt(variance * (1 + kDoubtStretches / stretches) + kLeastSpreadDb * kLeastSpreadDb);
  }
}

/// Each round finds the rows' shifts by better spreads.
void fit_features(const Rows& rows, float stretches, Profile& profile) {
  const std::size_t bands = profile.floor_db.size();
  const auto count = static_cast<float>(rows.size());
  profile.spread.fill(1);
  profile.mean = rows.front()->features;
  for (int round = 0; round < 3; ++round) {
    Features sums{};
    Features squares{};
    for (const Row* row : rows) {
      const float shift_db = fitted_shift_db(row->features, profile, bands);
      for (std::size_t i = 0; i < kFeatures; ++i) {
        if (i >= bands && i < kWholeFeature) continue;
        const float change =
            row->features[i] - profile.mean[i] - (i <= kWholeFeature ? shift_db : 0);
        sums[i] += change;
        squares[i] += change * change;
      }
    }
    Features variances;
    for (std::size_t i = 0; i < kFeatures; ++i) {
      profile.mean[i] += sums[i] / count;
      variances[i] = std::max(0.0F, (squares[i] - sums[i] * sums[i] / count) / count);
    }
    set_spreads(variances, 0, bands, stretches, profile);
    set_spreads(variances, kWholeFeature, kFirstSwayFeature, stretches, profile);
    set_spreads(variances, kFirstSwayFeature, kFirstFlutterFeature, stretches, profile);
    set_spreads(variances, kFirstFlutterFeature, kFeatures, stretches, profile);
  }
}

/// Fills in all that depends on which rows are left out.
void fit(const Rows& rows, float stretches, Profile& profile) {
  fit_features(rows, stretches, profile);
  std::vector<const FineSignature*> fines;
  std::vector<std::span<const Peak>> tones;
  std::vector<std::span<const Peak>> impacts;
  for (const Row* row : rows) {
    fines.push_back(&*row->signature->fine);
    tones.emplace_back(fines.back()->peaks);
    impacts.emplace_back(fines.back()->impacts);
  }
  std::vector<float> speeds = column(rows, [](const Row& row) { return row.speed; });
  profile.own_peaks = learn_own_peaks(fines, speeds);
  profile.tones = learn_ceilings(tones, speeds);
  profile.impacts = learn_ceilings(impacts, speeds);
  profile.slowest = quantile(speeds, 0.01);
  profile.fastest = quantile(speeds, 0.99);

  std::vector<float> periods;
  for (const Row* row : rows) {
    if (const auto period = row->signature->knock_period_seconds) periods.push_back(*period);
  }
  if (periods.size() < kLeastKnockingShare * rows.size()) return;
  profile.shortest_period_seconds = quantile(periods, 0.02);
  profile.longest_period_seconds = quantile(periods, 0.98);
}

/// Neighbours' tones come and go in some bands more than in others. One that was heard in a band
/// makes those beside it likelier too.
void set_tone_spreads(std::span<const Comparison> held_out, Profile& profile) {
  constexpr std::array<float, 3> kByDistance{1.2F, 0.6F, 0.3F};
  std::array<float, kSignatureBands> squares{};
  for (const Comparison& comparison : held_out) {
    for (std::size_t band = 0; band < kSignatureBands; ++band) {
      squares[band] += std::pow(comparison.tone_excess_db[band], 2.0F) / held_out.size();
    }
  }
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    float variance = kLeastToneSpreadDb * kLeastToneSpreadDb;
    for (std::size_t other = 0; other < kSignatureBands; ++other) {
      const std::size_t distance = std::max(band, other) - std::min(band, other);
      if (distance < kByDistance.size()) variance += kByDistance[distance] * squares[other];
    }
    profile.tone_spread_db[band] = std::sqrt(variance);
  }
}

/// Those with nearly the longest window, which the others only lead up to.
std::vector<Member> settled(std::span<const Member> members) {
  std::vector<float> lengths;
  for (const Member& member : members) lengths.push_back(member.signature->fine->seconds);
  std::map<std::size_t, float> longest;
  for (std::size_t i = 0; i < members.size(); ++i) {
    longest[members[i].stretch] = std::max(longest[members[i].stretch], lengths[i]);
  }
  const float usual = quantile(lengths, 0.75);
  std::vector<Member> kept;
  for (const Member& member : members) {
    const float seconds = member.signature->fine->seconds;
    if (seconds >= kSettledShare * std::min(usual, longest[member.stretch])) kept.push_back(member);
  }
  const std::size_t step = (kept.size() + kMostMembers - 1) / kMostMembers;
  std::vector<Member> thinned;
  for (std::size_t i = 0; i < kept.size(); i += step) thinned.push_back(kept[i]);
  return thinned;
}

/// Stretches that are shorter than the window overlap, and count for less.
float independent_count(std::span<const Member> members) {
  std::map<std::size_t, float> windows;
  for (const Member& member : members) {
    windows[member.stretch] += member.seconds / member.signature->fine->seconds;
  }
  float count = 0;
  for (const auto& [stretch, covered] : windows) count += std::min(covered, 1.0F);
  return std::max(count, 1.0F);
}

void describe(const Rows& rows, Profile& profile) {
  const auto fine = [](const Row& row) -> const FineSignature& { return *row.signature->fine; };
  profile.seconds = quantile_of(rows, 0.5, [&](const Row& row) { return fine(row).seconds; });
  profile.level_dbfs = quantile_of(rows, 0.5, [&](const Row& row) { return fine(row).level_dbfs; });
  const auto counts = column(rows, [&](const Row& row) { return fine(row).floor_db.size(); });
  const auto [fewest, most] = std::ranges::minmax(counts);
  profile.floor_db.resize(
      common_bands(static_cast<std::size_t>(fewest), static_cast<std::size_t>(most)));
  for (std::size_t band = 0; band < profile.floor_db.size(); ++band) {
    profile.floor_db[band] =
        quantile_of(rows, 0.5, [&](const Row& row) { return fine(row).floor_db[band]; });
  }
  profile.tone_spread_db.fill(kLeastToneSpreadDb);
}

std::vector<Comparison> cross_validate(const Rows& rows, std::size_t folds, float stretches,
                                       const Profile& whole, bool has_envelope) {
  std::vector<Comparison> results;
  for (std::size_t fold = 0; folds > 1 && fold < folds; ++fold) {
    Rows kept = rows;
    std::erase_if(kept, [&](const Row* row) { return row->fold == fold; });
    Mode mode;
    if (has_envelope) {
      std::vector<const Signature*> signatures;
      for (const Row* row : kept) signatures.push_back(row->signature);
      mode = coarse::learn_mode(signatures);
    }
    const float share = 1 - 1 / static_cast<float>(folds);
    fit(kept, std::max(1.0F, stretches * share), mode.profile.emplace(whole));
    for (const Row* row : rows) {
      if (row->fold == fold) results.push_back(compare(mode, *row->signature, row->features));
    }
  }
  return results;
}

}  // namespace

Profile learn_profile(std::span<const Member> members, const Mode& mode) {
  const float stretches = independent_count(members);
  const std::vector<Member> chosen = settled(members);
  std::vector<const FineSignature*> fines;
  fines.reserve(chosen.size());
  for (const Member& member : chosen) fines.push_back(&*member.signature->fine);
  const std::vector<float> speeds = learn_orders(fines).speeds;

  std::map<std::size_t, std::size_t> folds;
  std::vector<Row> table;
  for (std::size_t i = 0; i < chosen.size(); ++i) {
    const auto fold = folds.try_emplace(chosen[i].stretch, folds.size() % kMostFolds).first;
    table.push_back({chosen[i].signature, features_of(*fines[i]), speeds[i], fold->second});
  }
  Rows rows(table.size());
  std::iota(rows.begin(), rows.end(), table.data());

  Profile profile;
  describe(rows, profile);
  std::vector<Comparison> held_out =
      cross_validate(rows, std::min(folds.size(), kMostFolds), stretches, profile,
                     mode.mean.envelope_db.has_value());
  fit(rows, stretches, profile);
  set_tone_spreads(held_out, profile);
  std::vector<Results> results;
  for (Comparison& comparison : held_out) {
    float& spreads = comparison[Check::kNewTone] = 0;
    for (std::size_t band = 0; band < kSignatureBands; ++band) {
      spreads = std::max(spreads, comparison.tone_excess_db[band] / profile.tone_spread_db[band]);
    }
    results.push_back(comparison.statistics);
  }
  profile.calibrations = calibrate(results, stretches, profile.seconds);
  return profile;
}

}  // namespace suavity
