// Bisecting k-means cuts the points into more groups than a machine has modes, and those that are
// not clearly apart are then joined again. So the number of modes needs no setting.

#include "suavity/baseline/clusters.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <numeric>
#include <set>
#include <span>
#include <utility>

#include "suavity/baseline/duty.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

using Values = std::vector<float>;

constexpr std::size_t kFirstGroups = 24;
/// Points whose nearest neighbours are looked for.
constexpr std::size_t kMostProbes = 256;
constexpr float kLeastNoiseDb = 0.7F;
constexpr float kAssumedNoiseDb = 1.5F;
/// Groups whose means are fewer spreads apart than this, as a root mean square, are one.
constexpr float kDistinct = 2.5F;
/// That doubles for a group of so few stretches.
constexpr float kFewStretches = 1.5F;
/// A group below this share is passing sounds if it is small, or if its points are so many times
/// the noise apart.
constexpr double kLeastGroupShare = 0.05;
constexpr std::size_t kLeastCount = 10;
constexpr float kMostRareSpread = 4;

float squared_distance(const Values& a, const Values& b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0F, std::plus{},
                               [](float x, float y) { return (x - y) * (x - y); });
}

/// What each value varies by where nothing has changed: from a point to the nearest in another
/// stretch. In a noisy hall no two are alike, and then only a great difference makes a mode.
Values noise_of(std::span<const Point> points) {
  const std::size_t step = (points.size() + kMostProbes - 1) / kMostProbes;
  std::vector<std::pair<const Point*, const Point*>> pairs;
  Values distances;
  for (std::size_t i = 0; i < points.size(); i += step) {
    const Point* nearest = nullptr;
    float least = HUGE_VALF;
    for (std::size_t j = 0; j < points.size(); j += step) {
      if (points[j].stretch == points[i].stretch) continue;
      if (const float distance = squared_distance(points[i].db, points[j].db); distance < least) {
        least = distance;
        nearest = &points[j];
      }
    }
    if (nearest == nullptr) continue;
    pairs.emplace_back(&points[i], nearest);
    distances.push_back(least);
  }
  Values noise(points.front().db.size(), kAssumedNoiseDb);
  if (pairs.empty()) return noise;
  // A point that is like no other is a mode of its own, and no noise.
  const float furthest = 4 * median(distances);
  std::erase_if(pairs, [&](const auto& pair) {
    return squared_distance(pair.first->db, pair.second->db) > furthest;
  });
  for (std::size_t i = 0; i < noise.size(); ++i) {
    float squares = 0;
    for (const auto& [a, b] : pairs) squares += (a->db[i] - b->db[i]) * (a->db[i] - b->db[i]);
    noise[i] = std::sqrt(squares / (2.0F * pairs.size()) + kLeastNoiseDb * kLeastNoiseDb);
  }
  return noise;
}

struct Group {
  Cluster members;
  Values mean;
  /// The sum of the members' squared differences from it.
  Values scatter;
  float stretches = 0;
  float level_dbfs = 0;

  Group(std::span<const Point> points, Cluster all)
      : members(std::move(all)), mean(points.front().db.size()), scatter(mean.size()) {
    for (const std::size_t member : members) {
      std::ranges::transform(mean, points[member].db, mean.begin(), std::plus{});
    }
    for (float& value : mean) value /= size();
    std::set<std::size_t> seen;
    for (const std::size_t member : members) {
      seen.insert(points[member].stretch);
      level_dbfs += points[member].level_dbfs / size();
    }
    stretches = static_cast<float>(seen.size());
    for (const std::size_t member : members) {
      const Values& db = points[member].db;
      for (std::size_t i = 0; i < mean.size(); ++i) {
        scatter[i] += (db[i] - mean[i]) * (db[i] - mean[i]);
      }
    }
  }

  [[nodiscard]] float size() const { return static_cast<float>(members.size()); }
  [[nodiscard]] float all_scatter() const { return std::reduce(scatter.begin(), scatter.end()); }
};

/// Two-means, started from the member furthest out. Nothing if all are alike.
std::vector<Group> halve(std::span<const Point> points, const Group& group) {
  const auto from_mean = [&](std::size_t i) { return squared_distance(points[i].db, group.mean); };
  const Values& far = points[std::ranges::max(group.members, {}, from_mean)].db;
  std::array<Values, 2> centres{far, group.mean};
  // Its mirror image, so that the first border goes through the mean.
  std::ranges::transform(group.mean, far, centres[1].begin(),
                         [](float mean, float value) { return 2 * mean - value; });
  std::vector<Group> halves;
  for (int round = 0; round < 6; ++round) {
    std::array<Cluster, 2> sides;
    for (const std::size_t member : group.members) {
      const Values& db = points[member].db;
      const bool second = squared_distance(db, centres[1]) < squared_distance(db, centres[0]);
      sides[second ? 1 : 0].push_back(member);
    }
    if (sides[0].empty() || sides[1].empty()) break;
    halves = {{points, std::move(sides[0])}, {points, std::move(sides[1])}};
    centres = {halves[0].mean, halves[1].mean};
  }
  return halves;
}

std::vector<Group> cut(std::span<const Point> points) {
  Cluster all(points.size());
  std::iota(all.begin(), all.end(), 0);
  std::vector<Group> open{{points, std::move(all)}};
  std::vector<Group> groups;
  while (!open.empty() && open.size() + groups.size() < kFirstGroups) {
    std::swap(*std::ranges::max_element(open, {}, &Group::all_scatter), open.back());
    const std::vector<Group> halves = halve(points, open.back());
    if (halves.empty()) groups.push_back(open.back());
    open.pop_back();
    open.insert(open.end(), halves.begin(), halves.end());
  }
  groups.insert(groups.end(), open.begin(), open.end());
  return groups;
}

/// The distance between two groups' means, by their pooled spread or else the noise.
float separation(const Group& a, const Group& b) {
  float squares = 0;
  for (std::size_t i = 0; i < a.mean.size(); ++i) {
    const float variance = std::max(1.0F, (a.scatter[i] + b.scatter[i]) / (a.size() + b.size()));
    squares += (a.mean[i] - b.mean[i]) * (a.mean[i] - b.mean[i]) / variance;
  }
  return std::sqrt(squares / static_cast<float>(a.mean.size()));
}

/// A sound that was heard in few stretches must differ by more to be a mode, unless it is so
/// much quieter that it may be a stop.
float evidence(const Group& a, const Group& b) {
  if (std::abs(a.level_dbfs - b.level_dbfs) >= kStopDb) return separation(a, b);
  return separation(a, b) / (1 + kFewStretches / std::min(a.stretches, b.stretches));
}

/// Plain distance, by which a group that has grown wide does not draw in all the others.
float distance(const Group& a, const Group& b) { return squared_distance(a.mean, b.mean); }

/// Joins the nearest two groups if they are less than `limit` apart.
bool join_nearest(std::span<const Point> points, std::vector<Group>& groups,
                  float (*apart)(const Group&, const Group&), float limit) {
  std::size_t first = 0;
  std::size_t second = 0;
  for (std::size_t a = 0; a < groups.size(); ++a) {
    for (std::size_t b = a + 1; b < groups.size(); ++b) {
      const float between = apart(groups[a], groups[b]);
      if (between >= limit) continue;
      limit = between;
      first = a;
      second = b;
    }
  }
  if (first == second) return false;
  Cluster both = groups[first].members;
  both.insert(both.end(), groups[second].members.begin(), groups[second].members.end());
  groups[first] = Group(points, std::move(both));
  groups.erase(groups.begin() + static_cast<std::ptrdiff_t>(second));
  return true;
}

/// Without the few members that would widen the spread, in the order of the points.
Cluster trimmed(std::span<const Point> points, const Group& group) {
  constexpr float kOdd = 3;
  Cluster kept = group.members;
  std::erase_if(
      kept, [&](std::size_t member) { return separation(group, Group(points, {member})) > kOdd; });
  std::ranges::sort(kept);
  return kept;
}

}  // namespace

std::vector<Cluster> find_clusters(std::vector<Point> points, std::size_t most) {
  const Values noise = noise_of(points);
  for (Point& point : points) {
    std::ranges::transform(point.db, noise, point.db.begin(), std::divides{});
  }
  std::vector<Group> groups = cut(points);
  while (join_nearest(points, groups, separation, kDistinct)) {
  }
  std::erase_if(groups, [&](const Group& group) {
    const float spread = std::sqrt(group.all_scatter() / group.size() / noise.size());
    return (group.members.size() < kLeastCount || spread > kMostRareSpread) &&
           group.size() < kLeastGroupShare * points.size();
  });
  while (join_nearest(points, groups, evidence, kDistinct)) {
  }
  while (groups.size() > most) join_nearest(points, groups, distance, HUGE_VALF);

  std::vector<Cluster> clusters;
  clusters.reserve(groups.size());
  for (const Group& group : groups) clusters.push_back(trimmed(points, group));
  return clusters;
}

}  // namespace suavity
