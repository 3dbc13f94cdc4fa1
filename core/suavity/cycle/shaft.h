#pragma once

// Finds a shaft's speed from its harmonics in the low spectrum, however weak they are beside the
// rest: a comb filter, slid over the log spectrum of the last 1.7 s. It takes so fine a spectrum to
// part them from a bearing's and the supply's lines. Some comb fits any rich spectrum, so this is
// for a narrow range only.

#include <optional>
#include <vector>

#include "suavity/cycle/period_range.h"
#include "suavity/cycle/steady_follower.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

class ShaftMeter {
 public:
  /// Whether the range is narrow, and its harmonics can be told apart.
  static bool suits(PeriodRange range);

  ShaftMeter(PeriodRange range, RecentSound& sound);

  /// Looks again if enough sound has come since the last time.
  void update();
  /// Forgets the sound so far.
  void restart();

  std::optional<double> period() const { return period_; }
  /// How far the harmonics stand out, from 0 to 1.
  float clarity() const { return clarity_; }

 private:
  void take_spectrum(std::size_t length);
  void erase_mains_lines();
  void subtract_surroundings();
  float comb(double fundamental_bin) const;

  PeriodRange range_;
  RecentSound& sound_;
  std::vector<float> filter_;
  std::vector<float> scratch_;
  /// Octaves of power above the surroundings.
  std::vector<float> contrast_;
  /// 0 for the bins that mains hum hides, otherwise 1.
  std::vector<float> visible_;
  /// For speeds in equal ratios through the range, over the last few looks.
  std::vector<float> salience_;
  int looks_ = 0;
  double begin_ = 0;
  double looked_at_ = 0;
  std::optional<double> period_;
  float clarity_ = 0;
};

class ShaftFollower final : public SteadyFollower {
 public:
  ShaftFollower(const RecentSound& sound, const ShaftMeter& meter)
      : SteadyFollower(sound), meter_(meter) {}

 private:
  std::optional<Speed> measure(std::span<const float> /*frame*/) override {
    if (!meter_.period()) return std::nullopt;
    return Speed{*meter_.period(), meter_.clarity()};
  }

  const ShaftMeter& meter_;
};

}  // namespace suavity
