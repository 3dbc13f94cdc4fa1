#include "suavity/baseline/baseline.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>
#include <string>

#include "suavity/support/text.h"

namespace suavity {
namespace {

constexpr float kMostDb = 400;
constexpr float kLeastSpreadDb = 0.01F;
constexpr float kMostHz = 1e6F;

std::string shown(float value) { return number_text(std::round(value * 1000.0) / 1000); }

/// Refuses what is outside a range, and says where it is.
class Checker {
 public:
  explicit Checker(std::string mode) : mode_(std::move(mode)) {}

  void require(bool holds, std::string_view problem) const {
    if (!holds) throw std::invalid_argument(mode_ + std::string(problem));
  }

  void range(std::string_view name, float value, float least, float most) const {
    if (value >= least && value <= most) return;
    require(false, "." + std::string(name) + " has a value outside " + shown(least) + " to " +
                       shown(most));
  }

  void range(std::string_view name, std::span<const float> values, float least, float most) const {
    for (const float value : values) range(name, value, least, most);
  }

  void range(std::string_view name, const Signature& signature, float least, float most) const {
    range(name, signature.bands_db, least, most);
    if (signature.envelope_db) range(name, *signature.envelope_db, least, most);
  }

  template <typename Item>
  void peaks(std::string_view name, const std::vector<Item>& all, std::size_t most) const {
    require(all.size() <= most && std::ranges::is_sorted(all, {}, &Item::hz),
            "." + std::string(name) + " needs at most " + std::to_string(most) +
                " peaks, in ascending order");
    for (const Item& peak : all) {
      range(name, peak.hz, 0.1F, kMostHz);
      range(name, peak.db, 0, kMostDb);
    }
  }

 private:
  std::string mode_;
};

void check_profile(const Checker& check, const Profile& profile) {
  check.range("profile.seconds", profile.seconds, 0.1F, 1e9F);
  check.range("profile.level_dbfs", profile.level_dbfs, -kMostDb, kMostDb);
  check.require(!profile.floor_db.empty() && profile.floor_db.size() <= kMaxBands,
                ".profile.floor_db needs 1 to " + std::to_string(kMaxBands) + " bands");
  check.range("profile.floor_db", profile.floor_db, -kMostDb, kMostDb);
  check.range("profile.mean", profile.mean, -kMostDb, kMostDb);
  check.range("profile.spread", profile.spread, kLeastSpreadDb, kMostDb);
  check.range("profile.slowest", profile.slowest, 0.01F, 100);
  check.range("profile.fastest", profile.fastest, profile.slowest, 100);
  check.range("profile.shortest_period_seconds", profile.shortest_period_seconds, 0, 1e6F);
  check.range("profile.longest_period_seconds", profile.longest_period_seconds,
              profile.shortest_period_seconds, 1e6F);
  check.peaks("profile.own_peaks", profile.own_peaks, kMaxPeaks);
  for (const OwnPeak& peak : profile.own_peaks) {
    check.range("profile.own_peaks", peak.highest_db, 0, kMostDb);
    check.range("profile.own_peaks", peak.spread_db, kLeastSpreadDb, kMostDb);
  }
  for (const Ceilings* ceilings : {&profile.tones, &profile.impacts}) {
    const char* name = ceilings == &profile.tones ? "profile.tones" : "profile.impacts";
    check.peaks(name, ceilings->fixed, kMaxCeilingPeaks);
    check.peaks(name, ceilings->moving, kMaxCeilingPeaks);
  }
  check.range("profile.tone_spread_db", profile.tone_spread_db, kLeastSpreadDb, kMostDb);
  for (const Calibration& calibration : profile.calibrations) {
    check.range("profile.calibrations", calibration.typical, 1e-3F, 1e6F);
    check.range("profile.calibrations", calibration.limit, 1.01F * calibration.typical, 1e7F);
  }
}

}  // namespace

std::string_view to_string(Duty duty) {
  constexpr std::array<std::string_view, 4> kNames{"STOPPED", "IDLE", "LOADED", "ON"};
  return kNames.at(static_cast<std::size_t>(duty));
}

void validate(const Baseline& baseline) {
  if (baseline.modes.empty() || baseline.modes.size() > kMaxModesInAll) {
    throw std::invalid_argument("a baseline has 1 to " + std::to_string(kMaxModes) + " modes, or " +
                                std::to_string(kMaxModesInAll) + " with those added later, not " +
                                std::to_string(baseline.modes.size()));
  }
  for (std::size_t i = 0; i < baseline.modes.size(); ++i) {
    const Mode& mode = baseline.modes[i];
    const Checker check("modes[" + std::to_string(i) + "]");
    check.require(mode.mean.envelope_db.has_value() == mode.spread.envelope_db.has_value(),
                  " needs an envelope in both mean and spread, or in none");
    check.range("mean", mode.mean, -200, 200);
    check.range("spread", mode.spread, kLeastSpreadDb, kMostDb);
    check.require(
        mode.level.has_value() == has_duty(baseline) && mode.duty.has_value() == has_duty(baseline),
        " needs a level and a duty if any mode has one of them");
    if (mode.level) {
      check.range("level", mode.level->usual_dbfs, -kMostDb, kMostDb);
      check.range("level", mode.level->least_dbfs, -kMostDb, kMostDb);
      check.range("level.spread_db", mode.level->spread_db, kLeastSpreadDb, kMostDb);
    }
    if (mode.profile) check_profile(check, *mode.profile);
  }
  if (std::ranges::all_of(baseline.modes, [](const Mode& m) { return m.duty == Duty::kStopped; })) {
    throw std::invalid_argument("a baseline needs a mode in which the machine runs");
  }
}

bool has_cycle(const Baseline& baseline) {
  return std::ranges::any_of(baseline.modes, [](const Mode& mode) {
    return mode.mean.envelope_db && mode.duty != Duty::kStopped;
  });
}

bool has_duty(const Baseline& baseline) {
  return !baseline.modes.empty() && baseline.modes.front().duty;
}

double nominal_band_hz(std::size_t band) {
  constexpr std::array<double, 10> kDecade{50, 63, 80, 100, 125, 160, 200, 250, 315, 400};
  const std::size_t decades = band / kDecade.size();
  return kDecade[band % kDecade.size()] * std::pow(10.0, static_cast<double>(decades));
}

}  // namespace suavity
