#include "suavity/baseline/duty.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "suavity/baseline/coarse.h"
#include "suavity/baseline/comparison.h"
#include "suavity/baseline/speed.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

/// The share of the power that two alike sounds have in common.
constexpr float kAlikeShare = 0.7F;
/// Bands rise and fall together, so all of them are worth about this many independent ones.
constexpr float kIndependentBands = 4;
/// Beyond this the spreads no longer describe a sound, and only its distance counts.
constexpr float kFarDrift = 2;
/// A level further off than this many spreads is taken for another gain.
constexpr float kMostLevelSpreads = 3;
/// So much of the running, in all, may be quieter than the quietest that counts.
constexpr double kRareShare = 0.03;

/// A mode this far below the running is a stop if it has lost the cycle.
constexpr float kStopWithoutCycleDb = 6;
/// Loaded and idle are guessed if their levels are this far apart, in decibels and in spreads, and
/// each has this share of the running.
constexpr float kLoadGapDb = 2;
constexpr float kLoadGapSpreads = 3;
constexpr double kLeastLoadShare = 0.05;

/// Each band lends its neighbours some power, so that a line which crosses an edge changes little.
coarse::Bands blurred_shares(const Signature& signature) {
  coarse::Bands shares{};
  float total = 0;
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    const float power = from_db(signature.bands_db[band]);
    shares[band] += power / 2;
    shares[band - (band > 0 ? 1 : 0)] += power / 4;
    shares[std::min(band + 1, kSignatureBands - 1)] += power / 4;
    total += power;
  }
  for (float& share : shares) share /= total;
  return shares;
}

/// The positions of some modes, the quietest first.
using Ladder = std::vector<std::size_t>;

float gap_db(std::span<const Mode> modes, const Ladder& ladder, std::size_t rung) {
  return modes[ladder[rung]].level->usual_dbfs - modes[ladder[rung - 1]].level->usual_dbfs;
}

/// The rung above the widest gap. The ladder has two or more.
std::size_t above_widest_gap(std::span<const Mode> modes, const Ladder& ladder) {
  std::size_t widest = 1;
  for (std::size_t rung = 2; rung < ladder.size(); ++rung) {
    if (gap_db(modes, ladder, rung) > gap_db(modes, ladder, widest)) widest = rung;
  }
  return widest;
}

double count_of(std::span<const Mode> modes, std::span<const std::size_t> some) {
  double count = 0;
  for (const std::size_t i : some) count += modes[i].signature_count;
  return count;
}

void guess(Mode& mode, Duty duty) {
  mode.duty = duty;
  mode.duty_guessed = true;
}

bool is_stop_beside(const Mode& mode, const Mode& running) {
  const float below_db = running.level->usual_dbfs - mode.level->usual_dbfs;
  if (below_db >= kStopWithoutCycleDb && running.mean.envelope_db && !mode.mean.envelope_db)
    return true;
  std::vector<Peak> lines;
  if (mode.profile) {
    for (const OwnPeak& peak : mode.profile->own_peaks) lines.push_back({peak.hz, peak.db});
  }
  return below_db >= kStopDb && !is_alike(mode.mean, running.mean) && !shares_lines(running, lines);
}

/// From the loudest mode down, by the same rule as for a stop that was never learned.
void guess_stops(std::span<Mode> modes, Ladder ladder, std::span<const std::size_t> stretches) {
  // A din that came once does not make the machine beneath it a stop.
  const double all = count_of(modes, ladder);
  const auto passing = [&](std::size_t i) {
    return !modes[i].duty && stretches[i] < 2 && modes[i].signature_count < all / 4;
  };
  while (!ladder.empty() && passing(ladder.back())) ladder.pop_back();
  for (std::size_t rung = ladder.size(); rung-- > 0;) {
    Mode& mode = modes[ladder[rung]];
    bool has_louder = false;
    bool stopped = !mode.duty;
    for (const std::size_t other : std::span(ladder).subspan(rung + 1)) {
      if (modes[other].duty == Duty::kStopped) continue;
      has_louder = true;
      stopped = stopped && is_stop_beside(mode, modes[other]);
    }
    if (has_louder && stopped) guess(mode, Duty::kStopped);
  }
}

void guess_loads(std::span<Mode> modes, const Ladder& ladder,
                 std::span<const std::size_t> stretches) {
  const auto given = [&](std::size_t i) { return modes[i].duty.has_value(); };
  if (ladder.size() < 2 || std::ranges::any_of(ladder, given)) return;
  const std::size_t rung = above_widest_gap(modes, ladder);
  const float spread_db =
      (modes[ladder[rung - 1]].level->spread_db + modes[ladder[rung]].level->spread_db) / 2;
  if (gap_db(modes, ladder, rung) < std::max(kLoadGapDb, kLoadGapSpreads * spread_db)) return;
  for (const auto side : {std::span(ladder).first(rung), std::span(ladder).subspan(rung)}) {
    const bool recurs = std::ranges::any_of(side, [&](std::size_t i) { return stretches[i] > 1; });
    if (!recurs || count_of(modes, side) < kLeastLoadShare * count_of(modes, ladder)) return;
  }
  for (std::size_t i = 0; i < ladder.size(); ++i) {
    guess(modes[ladder[i]], i < rung ? Duty::kIdle : Duty::kLoaded);
  }
}

Ladder running_by_level(std::span<const Mode> modes) {
  Ladder ladder(modes.size());
  std::iota(ladder.begin(), ladder.end(), 0);
  std::erase_if(ladder, [&](std::size_t i) { return modes[i].duty == Duty::kStopped; });
  std::ranges::sort(ladder, {}, [&](std::size_t i) { return modes[i].level->usual_dbfs; });
  return ladder;
}

}  // namespace

bool is_alike(const Signature& one, const Signature& other) {
  const coarse::Bands a = blurred_shares(one);
  const coarse::Bands b = blurred_shares(other);
  float common = 0;
  for (std::size_t band = 0; band < kSignatureBands; ++band) common += std::min(a[band], b[band]);
  return common >= kAlikeShare;
}

bool shares_lines(const Mode& mode, std::span<const Peak> heard) {
  if (!mode.profile) return false;
  float floor = 0;
  for (const float db : mode.profile->floor_db) floor += from_db(db);
  const std::vector<OwnPeak>& own = mode.profile->own_peaks;
  if (floor >= 0.5F || share_found(own, heard) <= 0.5F) return false;
  // A neighbour's lines are in both, and may be the more prominent, but they are not the loudest.
  const auto level_db = [&](const OwnPeak& peak) {
    return peak.db + mode.profile->floor_db[band_of(peak.hz, mode.profile->floor_db.size())];
  };
  const float hz = std::ranges::max(own, {}, level_db).hz;
  return highest_between(heard, hz / kSpeedMargin, hz * kSpeedMargin, kToneTolerance) > 0;
}

std::optional<Likeliest> likeliest_mode(const Baseline& baseline, const Signature& signature,
                                        float level_dbfs, bool stopped) {
  const Signature heard = coarse::floored(signature);
  std::optional<Likeliest> best;
  for (std::size_t i = 0; i < baseline.modes.size(); ++i) {
    const Mode& mode = baseline.modes[i];
    if ((mode.duty == Duty::kStopped) != stopped) continue;
    const auto drift = static_cast<float>(coarse::band_drift(heard.bands_db, mode));
    const float width = std::reduce(mode.spread.bands_db.begin(), mode.spread.bands_db.end());
    const float off = std::abs(level_dbfs - mode.level->usual_dbfs) / mode.level->spread_db;
    const float level = std::min(off, kMostLevelSpreads);
    const float near = std::min(drift, kFarDrift);
    const float unlikeness =
        std::log(width) + near * near / 2 + kFarDrift * std::log(std::max(drift / kFarDrift, 1.0F));
    const float cost = kIndependentBands * unlikeness + level * level / 2 +
                       (off < kMostLevelSpreads ? std::log(mode.level->spread_db) : 0);
    if (!best || cost < best->cost) best = {i, cost};
  }
  return best;
}

float quietest_running_dbfs(const Baseline& baseline) {
  const auto count_below = [&](float dbfs) {
    double count = 0;
    for (const Mode& mode : baseline.modes) {
      if (mode.duty != Duty::kStopped && mode.level->least_dbfs <= dbfs)
        count += mode.signature_count;
    }
    return count;
  };
  const double rare = kRareShare * count_below(HUGE_VALF);
  float quietest = HUGE_VALF;
  for (const Mode& mode : baseline.modes) {
    if (mode.duty == Duty::kStopped || count_below(mode.level->least_dbfs) < rare) continue;
    quietest = std::min(quietest, mode.level->least_dbfs);
  }
  return quietest;
}

bool is_white(const Signature& signature) {
  // From 315 Hz, above a circuit's flicker noise, to below a converter's filter.
  constexpr std::size_t kFirst = 8;
  constexpr float kMostDeviationDb = 1.5F;
  const std::span<const float> bands =
      signature.fine ? std::span<const float>(signature.fine->floor_db) : signature.bands_db;
  BoundedVector<float, kSignatureBands> densities;
  for (std::size_t band = kFirst; band + 1 < std::min(bands.size(), kSignatureBands); ++band) {
    // Each band is 1 dB wider than the last.
    if (bands[band] > kSignatureFloorDb)
      densities.push_back(bands[band] - static_cast<float>(band));
  }
  return densities.size() >= 4 &&
         quantile(densities, 0.75) - quantile(densities, 0.25) <= kMostDeviationDb;
}

bool is_bare_lines(const Signature& signature) {
  constexpr float kLeastHallShare = 0.01F;
  if (!signature.fine) return false;
  float floor = 0;
  for (const float db : signature.fine->floor_db) floor += from_db(db);
  return floor < kLeastHallShare;
}

void guess_duties(std::span<Mode> modes, std::span<const std::size_t> stretches) {
  guess_stops(modes, running_by_level(modes), stretches);
  guess_loads(modes, running_by_level(modes), stretches);
  // A brief stop is not a mode of its own, and its levels are not those of the running.
  for (Mode& mode : modes) {
    for (const Mode& stop : modes) {
      if (stop.duty != Duty::kStopped || mode.duty == Duty::kStopped) continue;
      const float between = (mode.level->usual_dbfs + stop.level->usual_dbfs) / 2;
      if (between < mode.level->usual_dbfs)
        mode.level->least_dbfs = std::max(mode.level->least_dbfs, between);
    }
  }
  for (Mode& mode : modes) {
    if (!mode.duty) guess(mode, Duty::kOn);
  }
}

}  // namespace suavity
