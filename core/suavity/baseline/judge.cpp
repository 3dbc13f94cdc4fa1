// Drift is the highest of the calibrated checks against the nearest running mode. Duty is decided
// first, since a machine that has stopped has not changed.

#include <algorithm>
#include <cmath>
#include <optional>

#include "suavity/baseline/baseline.h"
#include "suavity/baseline/calibration.h"
#include "suavity/baseline/changes.h"
#include "suavity/baseline/coarse.h"
#include "suavity/baseline/comparison.h"
#include "suavity/baseline/duty.h"

namespace suavity {
namespace {

/// Few halls are this far below the machine. None is white noise or bare hum, so for those less
/// will do.
constexpr float kDeadDb = 45;
constexpr float kDeadElectricDb = 35;
/// A stop only takes sound away, so white noise that fills a band by this much is no stop either.
constexpr float kFilledDb = 10;
/// The fine signature lags a start or a stop. It is then this far from the reading's own level,
/// besides three spreads of that.
constexpr float kChangingDb = 6;

/// A little less than the square root by which a mean of independent frames would stray.
constexpr float kShortnessPower = 0.4F;

Results calibrated(const Comparison& comparison, const Profile& profile,
                   const FineSignature& fine) {
  // A mean of less sound strays further.
  const float trust = std::pow(std::min(1.0F, fine.seconds / profile.seconds), kShortnessPower);
  Results results = comparison.statistics;
  for (float& result : results) result *= trust;
  return drifts_of(results, profile.calibrations);
}

/// One mode's comparison, with its checks' drifts and their combination.
struct Trial {
  std::size_t mode = 0;
  Comparison comparison{};
  Results drifts{};
  float drift = HUGE_VALF;
};

/// Nothing unless the signature and every running mode have their fine parts. A great change can
/// bring a sound nearest to a mode that the machine is not in, so it is told against one of `duty`.
std::optional<Drift> fine_drift(const Baseline& baseline, const Signature& signature,
                                std::optional<Duty> duty) {
  const auto lacks = [](const Mode& mode) { return !mode.profile && mode.duty != Duty::kStopped; };
  if (!signature.fine || std::ranges::any_of(baseline.modes, lacks)) return std::nullopt;
  const Features features = features_of(*signature.fine);
  Trial nearest;
  Trial nearest_of_duty;
  for (std::size_t i = 0; i < baseline.modes.size(); ++i) {
    const Mode& mode = baseline.modes[i];
    if (mode.duty == Duty::kStopped) continue;
    Trial trial{i, compare(mode, signature, features)};
    trial.drifts = calibrated(trial.comparison, *mode.profile, *signature.fine);
    trial.drift = combined(trial.drifts);
    if (trial.drift < nearest.drift) nearest = trial;
    if (trial.drift < nearest_of_duty.drift && (!duty || mode.duty == duty))
      nearest_of_duty = trial;
  }
  const Trial& told = nearest.drift > kDriftThreshold ? nearest_of_duty : nearest;
  Drift drift{nearest.drift, told.mode, {}};
  name_changes(baseline.modes[told.mode], signature, told.comparison, told.drifts, drift);
  return drift;
}

/// Whether the sound is more like a stop that was learned than like any running, and as quiet.
bool is_learned_stop(const Baseline& baseline, const Signature& signature, float level_dbfs,
                     const Likeliest& running) {
  const auto stop = likeliest_mode(baseline, signature, level_dbfs, true);
  if (!stop || stop->cost >= running.cost) return false;
  const ModeLevel& level = *baseline.modes[stop->mode].level;
  return level_dbfs <= std::max(level.usual_dbfs + 3 * std::min(level.spread_db, 1.0F),
                                (level.usual_dbfs + quietest_running_dbfs(baseline)) / 2);
}

bool is_dead_microphone(const Baseline& baseline, const Signature& signature, float level_dbfs) {
  const float below_db = quietest_running_dbfs(baseline) - level_dbfs;
  const bool white = is_white(signature);
  if (!white && below_db < (is_bare_lines(signature) ? kDeadElectricDb : kDeadDb)) return false;
  // The hall may have been learned so, and the machine may sound so.
  const auto known = [&](const Mode& mode) {
    if (mode.duty != Duty::kStopped) return is_alike(signature, mode.mean);
    return std::abs(level_dbfs - mode.level->usual_dbfs) < kStopDb && white == is_white(mode.mean);
  };
  if (std::ranges::any_of(baseline.modes, known)) return false;
  if (below_db >= kDeadElectricDb) return true;
  const auto filled = [&](const Mode& mode) {
    for (std::size_t band = 0; band < kSignatureBands; ++band) {
      const float was_dbfs = mode.mean.bands_db[band] + mode.level->usual_dbfs;
      if (signature.bands_db[band] + level_dbfs > was_dbfs + kFilledDb) return true;
    }
    return false;
  };
  return std::ranges::all_of(baseline.modes, filled);
}

bool is_changing(const Baseline& baseline, const Signature& signature, float level_dbfs,
                 std::size_t mode) {
  if (!signature.fine || !baseline.modes[mode].profile) return false;
  const ModeLevel& level = *baseline.modes[mode].level;
  const float usual_db = level.usual_dbfs - baseline.modes[mode].profile->level_dbfs;
  const float off_db = std::abs(level_dbfs - signature.fine->level_dbfs - usual_db);
  return off_db > kChangingDb + 3 * level.spread_db &&
         signature.fine->level_dbfs < quietest_running_dbfs(baseline) - kChangingDb;
}

}  // namespace

Drift measure_drift(const Baseline& baseline, const Signature& signature) {
  if (const auto drift = fine_drift(baseline, signature, std::nullopt)) return *drift;
  return coarse::measure_drift(baseline, signature);
}

Verdict judge(const Baseline& baseline, const Signature& signature, double level_dbfs) {
  if (!has_duty(baseline)) return {std::nullopt, measure_drift(baseline, signature)};
  const auto level = static_cast<float>(level_dbfs);
  const Likeliest running = *likeliest_mode(baseline, signature, level, false);
  const float below_db = quietest_running_dbfs(baseline) - level;
  const bool faint = below_db > kStopDb;
  if (faint && is_dead_microphone(baseline, signature, level)) {
    Drift drift = measure_drift(baseline, signature);
    drift.changes = {{DriftChange::Place::kDeadMicrophone, band_of(1000), -below_db, drift.value}};
    return {std::nullopt, drift};
  }
  if (is_learned_stop(baseline, signature, level, running)) return {Duty::kStopped, std::nullopt};

  std::optional<Drift> drift = fine_drift(baseline, signature, baseline.modes[running.mode].duty);
  if (!drift) {
    drift = coarse::measure_drift(baseline, signature);
    name_coarse_changes(baseline.modes[drift->mode], signature, level, *drift);
  }
  const bool lags = signature.fine && signature.fine->level_dbfs > level + kChangingDb;
  // The bands reach further back than a fine signature that has just begun.
  const bool blended = signature.fine && signature.fine->seconds < 1;
  const auto alike = [&](const Mode& mode) {
    if (mode.duty == Duty::kStopped) return false;
    return (!blended && is_alike(signature, mode.mean)) ||
           (!lags && signature.fine && shares_lines(mode, signature.fine->peaks));
  };
  if (faint && (drift->value > kDriftThreshold || lags) &&
      std::ranges::none_of(baseline.modes, alike)) {
    return {Duty::kStopped, std::nullopt};
  }
  // For a moment after it stops, the signature is still that of what it did before.
  if (faint && lags) {
    const Likeliest before =
        *likeliest_mode(baseline, signature, signature.fine->level_dbfs, false);
    return {baseline.modes[before.mode].duty, std::nullopt};
  }
  if (is_changing(baseline, signature, level, running.mode)) drift.reset();
  return {baseline.modes[running.mode].duty, drift};
}

}  // namespace suavity
