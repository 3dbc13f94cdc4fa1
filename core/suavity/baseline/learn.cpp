// Learning cuts the signatures into more groups than a machine has modes, and then joins those
// that drift could not tell apart. So the number of modes needs no setting.

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "suavity/baseline/align.h"
#include "suavity/baseline/baseline.h"

namespace suavity {
namespace {

using align::Bands;
using align::Envelope;
using Members = std::vector<const Signature*>;

constexpr std::size_t kFirstGroups = 2 * kMaxModes;
/// What one signature is taken to vary by, and how many measured values that guess is worth.
constexpr double kAssumedSpreadDb = 1.5;
constexpr double kAssumedWeight = 4;
/// A few signatures say little of each value's own spread, but much of the usual one. That counts
/// as this many signatures more.
constexpr double kUsualWeight = 3;
/// Groups nearer than this drift are one mode, and a signature further from its group is odd.
constexpr double kDistinctDrift = 3;
/// However steady a machine was while it was learned, it will not stay steadier than this. An
/// envelope also moves with the exact place of its first pulse.
constexpr float kLeastBandSpreadDb = 0.7F;
constexpr float kLeastEnvelopeSpreadDb = 1;
/// A group below both of these is a passing sound, such as a start or a dropped tool.
constexpr std::size_t kLeastModeCount = 10;
constexpr double kLeastModeShare = 0.01;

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

/// Signatures with the mode that describes their bands.
struct Group {
  Members members;
  Mode mode;

  explicit Group(Members all) : members(std::move(all)) {
    mode.signature_count = members.size();
    Bands& mean = mode.mean.bands_db;
    Moments<kSignatureBands> plain;
    for (const Signature* member : members) plain.add(member->bands_db);
    plain.correct(mean, align::kBandFloorDb);
    Moments<kSignatureBands> shifted;
    for (const Signature* member : members) {
      shifted.add(align::band_changes_db(member->bands_db, mean));
    }
    shifted.correct(mean, align::kBandFloorDb);
    mode.spread.bands_db = shifted.spread_db(kLeastBandSpreadDb);
  }
};

template <std::size_t Size>
float dot(const std::array<float, Size>& a, const std::array<float, Size>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0F);
}

/// Two-means, started from the member furthest out. The second half is empty if all are alike.
std::pair<Members, Members> halve(const Group& group) {
  std::vector<Bands> points;
  points.reserve(group.members.size());
  for (const Signature* member : group.members) {
    points.push_back(align::band_changes_db(member->bands_db, group.mode.mean.bands_db));
  }
  Bands axis = *std::ranges::max_element(points, {}, [](const Bands& p) { return dot(p, p); });
  float border = 0;
  std::pair<Members, Members> halves;
  for (int round = 0; round < 6; ++round) {
    halves = {};
    Moments<kSignatureBands> near;
    Moments<kSignatureBands> far;
    for (std::size_t i = 0; i < points.size(); ++i) {
      const bool is_far = dot(points[i], axis) > border;
      (is_far ? far : near).add(points[i]);
      (is_far ? halves.second : halves.first).push_back(group.members[i]);
    }
    if (halves.first.empty() || halves.second.empty()) return {group.members, {}};
    Bands near_mean{};
    Bands far_mean{};
    near.correct(near_mean, -HUGE_VALF);
    far.correct(far_mean, -HUGE_VALF);
    std::ranges::transform(far_mean, near_mean, axis.begin(), std::minus{});
    border = (dot(far_mean, axis) + dot(near_mean, axis)) / 2;
  }
  return halves;
}

std::vector<Group> cut(Members all) {
  const auto scatter = [](const Group& group) {
    return (group.members.size() - 1) * dot(group.mode.spread.bands_db, group.mode.spread.bands_db);
  };
  std::vector<Group> open;
  std::vector<Group> groups;
  open.emplace_back(std::move(all));
  while (!open.empty() && open.size() + groups.size() < kFirstGroups) {
    std::swap(*std::ranges::max_element(open, {}, scatter), open.back());
    auto [first, second] = halve(open.back());
    open.pop_back();
    (second.empty() ? groups : open).emplace_back(std::move(first));
    if (!second.empty()) open.emplace_back(std::move(second));
  }
  groups.insert(groups.end(), open.begin(), open.end());
  return groups;
}

/// The drift between two groups' means, by their pooled spread.
double separation(const Group& a, const Group& b) {
  const double a_share = double(a.members.size()) / double(a.members.size() + b.members.size());
  Mode pooled = a.mode;
  for (std::size_t i = 0; i < kSignatureBands; ++i) {
    pooled.spread.bands_db[i] = std::sqrt(std::lerp(
        std::pow(b.mode.spread.bands_db[i], 2), std::pow(a.mode.spread.bands_db[i], 2), a_share));
  }
  return measure_drift({{pooled}}, b.mode.mean).value;
}

/// Plain distance, by which a group that has grown wide does not draw in all the others.
double distance_db(const Group& a, const Group& b) {
  const Bands changes = align::band_changes_db(a.mode.mean.bands_db, b.mode.mean.bands_db);
  return std::sqrt(dot(changes, changes));
}

/// Joins the nearest two groups if they are less than `limit` apart.
bool join_nearest(std::vector<Group>& groups, double (*apart)(const Group&, const Group&),
                  double limit) {
  std::size_t first = 0;
  std::size_t second = 0;
  for (std::size_t a = 0; a < groups.size(); ++a) {
    for (std::size_t b = a + 1; b < groups.size(); ++b) {
      const double distance = apart(groups[a], groups[b]);
      if (distance >= limit) continue;
      limit = distance;
      first = a;
      second = b;
    }
  }
  if (first == second) return false;
  Members both = groups[first].members;
  both.insert(both.end(), groups[second].members.begin(), groups[second].members.end());
  groups[first] = Group(std::move(both));
  groups.erase(groups.begin() + second);
  return true;
}

/// Without the members that would themselves count as a change: they would widen the spread.
Group trimmed(const Group& group) {
  const Baseline own{{group.mode}};
  Members kept = group.members;
  std::erase_if(kept, [&](const Signature* member) {
    return measure_drift(own, *member).value > kDistinctDrift;
  });
  return kept.empty() ? group : Group(std::move(kept));
}

void learn_envelope(const Members& members, Mode& mode) {
  std::vector<Envelope> envelopes;
  for (const Signature* member : members) {
    if (member->envelope_db) envelopes.push_back(*member->envelope_db);
  }
  if (envelopes.empty()) return;
  Envelope mean = envelopes[envelopes.size() / 2];
  Envelope spread;
  spread.fill(kAssumedSpreadDb);
  // Each round turns the envelopes to fit a better mean.
  for (int round = 0; round < 3; ++round) {
    Moments<kCycleRanges> moments;
    for (const Envelope& envelope : envelopes) {
      Envelope changes = align::turned(envelope, align::best_turn(envelope, mean, spread));
      std::ranges::transform(changes, mean, changes.begin(), std::minus{});
      moments.add(changes);
    }
    moments.correct(mean, align::kEnvelopeFloorDb);
    spread = moments.spread_db(kLeastEnvelopeSpreadDb);
  }
  mode.mean.envelope_db = mean;
  mode.spread.envelope_db = spread;
}

bool is_usable(const Signature& signature) {
  const auto usable = [](float db) { return std::abs(db) <= 100; };
  return std::ranges::all_of(signature.bands_db, usable) &&
         std::ranges::all_of(signature.envelope_db.value_or(Envelope{}), usable);
}

}  // namespace

Baseline learn_baseline(std::span<const Signature> signatures) {
  if (signatures.empty()) throw std::invalid_argument("there is no signature to learn from");
  if (!std::ranges::all_of(signatures, is_usable)) {
    throw std::invalid_argument("a signature has a value outside -100 to 100 dB");
  }
  std::vector<Signature> floored(signatures.size());
  std::ranges::transform(signatures, floored.begin(), align::floored);
  Members all(floored.size());
  std::iota(all.begin(), all.end(), floored.data());

  std::vector<Group> groups = cut(std::move(all));
  while (join_nearest(groups, separation, kDistinctDrift)) {
  }
  std::erase_if(groups, [&](const Group& group) {
    return group.members.size() < kLeastModeCount &&
           group.members.size() < kLeastModeShare * signatures.size();
  });
  while (groups.size() > kMaxModes) join_nearest(groups, distance_db, HUGE_VAL);

  Baseline baseline;
  for (const Group& group : groups) {
    Group kept = trimmed(group);
    learn_envelope(kept.members, kept.mode);
    baseline.modes.push_back(kept.mode);
  }
  std::ranges::sort(baseline.modes, std::greater{}, &Mode::signature_count);
  return baseline;
}

}  // namespace suavity
