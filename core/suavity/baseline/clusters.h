#pragma once

#include <cstddef>
#include <vector>

namespace suavity {

/// A sound as a row of levels in decibels. Points of one stretch are no evidence for each other.
struct Point {
  std::vector<float> db;
  std::size_t stretch = 0;
  float level_dbfs = 0;
};

/// The positions of some points.
using Cluster = std::vector<std::size_t>;

/// Finds at most `most` ways in which the points differ by much more than each does from its
/// nearest neighbour. Points of a passing sound, such as a start or a dropped tool, are in none.
std::vector<Cluster> find_clusters(std::vector<Point> points, std::size_t most);

}  // namespace suavity
