#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <vector>

namespace suavity::cli {

/// Measures how many frames a second really come, over spans of about a second.
///
/// A network can delay sound but never hasten it, so the rate is the slope of the lower convex hull
/// of arrival times against frames, at the span's middle (Moon, Skelly and Towsley's estimate of
/// clock skew). Jitter, a hold-up and a server's opening burst leave that alone.
class PaceMeter {
 public:
  using nanoseconds = std::chrono::nanoseconds;
  struct Pace {
    double rate_hz = 0;
    /// Between one block and the next.
    nanoseconds longest_pause{0};
  };

  /// `frames` more have come, or are known to be lost. Arrivals never go back.
  /// Gives the pace of the span before them, if they begin another.
  std::optional<Pace> add(std::uint64_t frames, nanoseconds arrival);

 private:
  struct Point {
    double frames;
    double seconds;
  };

  double slope_hz() const;

  /// Counted from the span's start.
  std::vector<Point> hull_;
  nanoseconds start_{0};
  nanoseconds longest_pause_{0};
};

}  // namespace suavity::cli
