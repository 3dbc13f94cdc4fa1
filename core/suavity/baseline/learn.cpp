// Learning cuts the passages into stretches, finds the modes among the examples of each given duty,
// describes each mode, and guesses the duties that were not given.

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <set>
#include <stdexcept>
#include <utility>
#include <vector>

#include "suavity/baseline/baseline.h"
#include "suavity/baseline/clusters.h"
#include "suavity/baseline/coarse.h"
#include "suavity/baseline/comparison.h"
#include "suavity/baseline/duty.h"
#include "suavity/baseline/learn_profile.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

using Members = std::vector<Member>;

/// Fewer passages than this may each be another mode, so each is cut into several stretches.
constexpr std::size_t kFewPassages = 5;
/// Long passages are cut into about this many stretches in all, but none shorter than this.
constexpr double kMostStretches = 32;
constexpr double kShortestStretchSeconds = 30;
/// A fine signature of less sound than this is too rough, unless its passage has no better.
constexpr float kSettledSeconds = 3.3F;
/// How long the meter takes to notice a change.
constexpr double kChangeSeconds = 2.5;
constexpr std::size_t kMostClustered = 6000;
constexpr float kLeastLevelSpreadDb = 0.2F;

double seconds_of(const Passage& passage) {
  double seconds = 0;
  for (const Example& example : passage.examples) seconds += example.seconds;
  return seconds;
}

void check(const Signature& signature) {
  const auto usable = [](float db) { return std::abs(db) <= 100; };
  if (!std::ranges::all_of(signature.bands_db, usable) ||
      !std::ranges::all_of(signature.envelope_db.value_or(coarse::Envelope{}), usable)) {
    throw std::invalid_argument("a signature has a value outside -100 to 100 dB");
  }
}

/// Whether the first example ends so shortly before the fine signature begins anew that it may hold
/// some of the new sound. It has a fine part.
bool precedes_change(std::span<const Example> examples) {
  double ahead = 0;
  for (const Example& later : examples.subspan(1)) {
    ahead += later.seconds;
    if (ahead > kChangeSeconds) break;
    const auto& fine = later.signature.fine;
    if (fine &&
        fine->seconds < std::min<double>(examples.front().signature.fine->seconds, ahead + 1))
      return true;
  }
  return false;
}

/// The examples of the passages with one duty. With `fine`, only those that have a settled fine
/// part.
Members members_of(std::span<const Passage* const> passages, bool fine) {
  double all_seconds = 0;
  for (const Passage* passage : passages) all_seconds += seconds_of(*passage);
  const double stretch_seconds = std::max(kShortestStretchSeconds, all_seconds / kMostStretches);
  const double least_cuts = passages.size() < kFewPassages ? kFewPassages : 1;

  Members members;
  std::size_t first_stretch = 0;
  for (const Passage* passage : passages) {
    const double seconds = seconds_of(*passage);
    const double cuts = std::max(least_cuts, std::floor(seconds / stretch_seconds));
    float longest = 0;
    for (const Example& example : passage->examples) {
      if (example.signature.fine) longest = std::max(longest, example.signature.fine->seconds);
    }
    double start = 0;
    float unused = 0;
    for (std::size_t i = 0; i < passage->examples.size(); ++i) {
      const Example& example = passage->examples[i];
      const auto stretch = static_cast<std::size_t>(start / (seconds + 1e-9) * cuts);
      start += example.seconds;
      unused += static_cast<float>(example.seconds);
      const auto& part = example.signature.fine;
      if (fine && (!part || part->seconds < std::min(longest, kSettledSeconds))) continue;
      if (fine && precedes_change(std::span(passage->examples).subspan(i))) continue;
      members.push_back({&example.signature, static_cast<float>(example.level_dbfs),
                         std::exchange(unused, 0), first_stretch + stretch});
    }
    first_stretch += static_cast<std::size_t>(cuts);
  }
  return members;
}

/// The gain is taken out of each, as the median of its differences from the first.
std::vector<Point> points_of(const Members& members, bool fine) {
  std::size_t bands = kSignatureBands;
  if (fine) {
    bands = kMaxBands;
    for (const Member& member : members) {
      bands = std::min(bands, member.signature->fine->floor_db.size());
    }
  }
  std::vector<Point> points;
  std::vector<float> mean(bands);
  for (const Member& member : members) {
    std::vector<float>& db = points.emplace_back(Point{{}, member.stretch, member.level_dbfs}).db;
    if (fine) {
      const Features features = features_of(*member.signature->fine);
      db.assign(features.begin(), features.begin() + static_cast<std::ptrdiff_t>(bands));
      db.insert(db.end(), features.begin() + kWholeFeature, features.end());
    } else {
      const coarse::Bands floored = coarse::floored(*member.signature).bands_db;
      db.assign(floored.begin(), floored.end());
    }
    for (std::size_t band = 0; band < bands; ++band) mean[band] += db[band] / members.size();
  }
  std::vector<float> differences(bands);
  for (Point& point : points) {
    std::ranges::transform(mean, point.db, differences.begin(), std::minus{});
    const float shift_db = median(differences);
    for (float& db : std::span(point.db).first(bands + (fine ? 1 : 0))) db += shift_db;
  }
  return points;
}

/// Each that is kept stands for the time of those that are not.
Members thinned(const Members& members) {
  const std::size_t step = (members.size() + kMostClustered - 1) / kMostClustered;
  Members kept;
  for (std::size_t i = 0; i < members.size(); i += step) {
    kept.push_back(members[i]);
    kept.back().seconds *= static_cast<float>(step);
  }
  return kept;
}

ModeLevel level_of(const Members& members) {
  std::vector<float> levels;
  for (const Member& member : members) levels.push_back(member.level_dbfs);
  const float spread_db = (quantile(levels, 0.84) - quantile(levels, 0.16)) / 2;
  return {median(levels), std::hypot(spread_db, kLeastLevelSpreadDb), quantile(levels, 0.1)};
}

struct Found {
  std::vector<Mode> modes;
  /// The number of stretches in which each was heard.
  std::vector<std::size_t> stretches;
};

void find_modes(const Members& all, bool fine, std::optional<Duty> duty, std::size_t most,
                Found& found) {
  const Members sample = thinned(all);
  for (const Cluster& cluster : find_clusters(points_of(sample, fine), most)) {
    Members members;
    std::vector<const Signature*> signatures;
    std::set<std::size_t> stretches;
    for (const std::size_t i : cluster) {
      members.push_back(sample[i]);
      signatures.push_back(sample[i].signature);
      stretches.insert(sample[i].stretch);
    }
    Mode& mode = found.modes.emplace_back(coarse::learn_mode(signatures));
    mode.signature_count = cluster.size() * all.size() / sample.size();
    mode.level = level_of(members);
    mode.duty = duty;
    if (fine) mode.profile = learn_profile(members, mode);
    found.stretches.push_back(stretches.size());
  }
}

/// Whether most of the passages' sound has a fine signature. Each passage's first second never has.
bool is_mostly_fine(std::span<const Passage* const> passages) {
  double balance = 0;
  for (const Passage* passage : passages) {
    for (const Example& example : passage->examples) {
      balance += example.signature.fine ? example.seconds : -example.seconds;
    }
  }
  return balance > 0;
}

Baseline commonest_first(std::vector<Mode> modes) {
  std::ranges::sort(modes, std::greater{}, &Mode::signature_count);
  Baseline baseline{std::move(modes)};
  validate(baseline);
  return baseline;
}

}  // namespace

Baseline learn_with_duty(std::span<const Passage> passages) {
  std::map<std::optional<Duty>, std::vector<const Passage*>> by_duty;
  for (const Passage& passage : passages) {
    for (const Example& example : passage.examples) check(example.signature);
    if (!passage.examples.empty()) by_duty[passage.duty].push_back(&passage);
  }
  if (by_duty.empty()) throw std::invalid_argument("there is no signature to learn from");
  Found found;
  std::size_t duties_left = by_duty.size();
  for (const auto& [duty, its_passages] : by_duty) {
    const bool fine = is_mostly_fine(its_passages);
    const std::size_t most = (kMaxModes - found.modes.size()) / duties_left--;
    find_modes(members_of(its_passages, fine), fine, duty, most, found);
  }
  guess_duties(found.modes, found.stretches);
  return commonest_first(std::move(found.modes));
}

Baseline learn_baseline(std::span<const Signature> signatures) {
  if (signatures.empty()) throw std::invalid_argument("there is no signature to learn from");
  Members members;
  bool fine = true;
  for (const Signature& signature : signatures) {
    check(signature);
    fine = fine && signature.fine;
    members.push_back({&signature, 0, fine ? signature.fine->seconds : 1, members.size()});
  }
  Found found;
  find_modes(members, fine, std::nullopt, kMaxModes, found);
  for (Mode& mode : found.modes) mode.level.reset();
  return commonest_first(std::move(found.modes));
}

}  // namespace suavity
