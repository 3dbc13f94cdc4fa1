#include "cli/listen/pace_meter.h"

#include <algorithm>
#include <utility>

namespace suavity::cli {
namespace {

/// Just short of the usual interval, so that the first reading is not late.
constexpr double kSpanSeconds = 0.85;
/// Blocks closer than this came together.
constexpr double kBurstSeconds = 0.003;

}  // namespace

double PaceMeter::slope_hz() const {
  const auto after = std::ranges::upper_bound(hull_, hull_.back().seconds / 2, {}, &Point::seconds);
  const Point& before = after[-1];
  return (after->frames - before.frames) / (after->seconds - before.seconds);
}

std::optional<PaceMeter::Pace> PaceMeter::add(std::uint64_t frames, nanoseconds arrival) {
  if (hull_.empty()) {
    hull_.push_back({0, 0});
    start_ = arrival;
    return std::nullopt;
  }
  const double span = hull_.back().seconds;
  const double pause = std::chrono::duration<double>(arrival - start_).count() - span;
  std::optional<Pace> pace;
  // Only the end of a burst is on time, so a span does not end within one.
  if (span >= (pause > kBurstSeconds ? kSpanSeconds : 2 * kSpanSeconds)) {
    pace = Pace{slope_hz(), std::exchange(longest_pause_, {})};
    start_ += std::chrono::round<nanoseconds>(std::chrono::duration<double>(span));
    hull_.assign(1, {0, 0});
  }
  longest_pause_ = std::max(longest_pause_,
                            std::chrono::round<nanoseconds>(std::chrono::duration<double>(pause)));

  const Point next{hull_.back().frames + static_cast<double>(frames),
                   hull_.back().seconds + std::max(pause, 0.0)};
  while (hull_.size() >= 2) {
    const Point& a = hull_.end()[-2];
    const Point& b = hull_.back();
    if ((b.seconds - a.seconds) * (next.frames - a.frames) <
        (next.seconds - a.seconds) * (b.frames - a.frames)) {
      break;
    }
    hull_.pop_back();
  }
  hull_.push_back(next);
  return pace;
}

}  // namespace suavity::cli
