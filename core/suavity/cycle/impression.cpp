#include "suavity/cycle/impression.h"

#include <algorithm>
#include <cmath>

namespace suavity {
namespace {

constexpr double kPeriodRatio = 1.01;
constexpr double kMismatchRatio = 1.2;
/// 0.5 dB.
constexpr double kPowerRatio = 1.12;
/// What is added to a mismatch, and as a share of all the power to a band's, so that next to
/// nothing is the same as nothing.
constexpr double kSlight = 0.002;

bool within(double a, double b, double ratio) { return a <= ratio * b && b <= ratio * a; }

}  // namespace

void Impression::add(std::span<const CycleSpan> cycles) {
  for (const CycleSpan& span : cycles) {
    ++spans_;
    lengths_ += span.length;
    mismatches_ += 1 - span.match;
  }
}

void Impression::close(const Envelopes& envelopes, double since) {
  const std::size_t level = envelopes.levels() - 1;
  const History<Lanes>& frames = envelopes.level(level);
  const auto first =
      std::max(frames.begin(), static_cast<std::int64_t>(since / Envelopes::frame_length(level)));
  Lanes room;
  for (std::int64_t t = first; t < frames.end(); ++t) power_ = power_ + *frames.view(t, {&room, 1});
  power_ = power_ * (1.0F / static_cast<float>(std::max<std::int64_t>(frames.end() - first, 1)));
}

bool Impression::resembles(const Impression& other) const {
  if (spans_ == 0 || other.spans_ == 0) return false;
  const double least = kSlight * sum(power_);
  for (std::size_t band = 0; band < kLanes; ++band) {
    if (!within(power_[band] + least, other.power_[band] + least, kPowerRatio)) return false;
  }
  return within(lengths_ / spans_, other.lengths_ / other.spans_, kPeriodRatio) &&
         within(mismatches_ / spans_ + kSlight, other.mismatches_ / other.spans_ + kSlight,
                kMismatchRatio);
}

}  // namespace suavity
