#include "suavity/cycle/steady_follower.h"

#include <algorithm>

namespace suavity {
namespace {

/// About a second.
constexpr double kPatienceFrames = 9;

}  // namespace

bool is_intact(const RecentSound& sound, std::size_t age) {
  constexpr double kReach = 0.35 * Spectra::kFrameLength;
  const double centre = sound.spectra().centre(age);
  return sound.dropouts().share(centre - kReach, centre + kReach) == 0;
}

bool SteadyFollower::start(std::vector<CycleSpan>& cycles) {
  followed_ = sound_.spectra().centre(kFrames - 1) - Spectra::kHop;
  next_start_ = followed_;
  const std::size_t before = cycles.size();
  advance(false, cycles);
  if (misses_ <= 1 && cycles.size() >= before + 3) return true;
  cycles.resize(before);
  return false;
}

void SteadyFollower::advance(bool ending, std::vector<CycleSpan>& cycles) {
  const Spectra& spectra = sound_.spectra();
  for (std::size_t age = spectra.count(); age-- > 0;) {
    if (spectra.centre(age) <= followed_) continue;
    followed_ = spectra.centre(age);
    const double end = followed_ + Spectra::kHop / 2.0;
    if (!is_intact(sound_, age)) {
      coast();
      next_start_ = end;
    } else if (const std::optional<Speed> speed = measure(spectra.frame(age))) {
      period_ = speed->period;
      match_ = speed->match;
      misses_ = std::max(0.0, misses_ - 1);
      cut_until(end, age, cycles);
    } else {
      ++misses_;
      next_start_ = end;
    }
  }
  if (ending && misses_ == 0 && spectra.count() > 0 && is_intact(sound_, 0))
    cut_until(followed_ + Spectra::kHop, 0, cycles);
}

double SteadyFollower::doubt() const { return misses_ / kPatienceFrames; }

void SteadyFollower::cut_until(double end, std::size_t age, std::vector<CycleSpan>& cycles) {
  const int repeats = static_cast<int>((end - next_start_) / period_);
  if (repeats < 1) return;
  cycles.push_back({next_start_, period_, match_, repeats, static_cast<int>(age)});
  next_start_ = cycles.back().end();
}

}  // namespace suavity
