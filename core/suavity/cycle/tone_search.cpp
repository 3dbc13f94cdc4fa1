#include "suavity/cycle/tone_search.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "suavity/cycle/mains.h"
#include "suavity/cycle/steady_follower.h"
#include "suavity/tones/lines.h"

namespace suavity {
namespace {

/// A line stands this many times above the power around it, and half as many in a single frame.
constexpr float kLineRatio = 20;
constexpr float kLeastShareOfPower = 0.2F;
/// A line with this share and this ratio dominates the sound.
constexpr double kDominantShare = 0.45;
constexpr float kDominantRatio = 1000;
/// Harmonics closer than this many bins run together.
constexpr double kLowestFundamentalBin = 3.5;
constexpr int kHighestHarmonicOfStrongest = 8;
/// What a lower fundamental must add, as shares of the power explained so far and of the rest.
constexpr double kLeastGain = 0.06;
constexpr double kShareOfTheRest = 0.4;

/// Wind and mains hum can hold most of the power and still hardly be heard.
void weigh_down_rumble(std::span<float> power) {
  constexpr float kCornerBin = 80 / Spectra::kBinHz;
  for (std::size_t bin = 0; bin < std::min<std::size_t>(256, power.size()); ++bin) {
    const auto square = static_cast<float>(bin * bin);
    power[bin] *= square / (square + kCornerBin * kCornerBin);
  }
}

/// Which harmonic of the fundamental a line is, or 0 for none.
int harmonic_number(const Line& line, double fundamental_bin) {
  const double number = std::round(line.bin / fundamental_bin);
  const double tolerance = std::min(0.2 + 0.002 * line.bin, 0.1 * fundamental_bin);
  return std::abs(line.bin - number * fundamental_bin) < tolerance ? static_cast<int>(number) : 0;
}

/// Where a steady line lay.
struct Track {
  /// By the age of the frame; 0 if that was lost.
  std::array<double, SteadyFollower::kFrames> bins{};
  double oldest_bin = 0;
  double mean_bin = 0;
};

/// Traces a line back through the frames. Nothing if it is not steady: a ringing knock dies away,
/// a voice wavers, and a rumble comes and goes. One that `dominates` the sound is no chance peak,
/// and may swing and wobble as much as beating with a twin machine at -6 dB makes it.
std::optional<Track> trace_back(const RecentSound& sound, double bin, bool dominates) {
  constexpr std::size_t kFewestIntact = 4;
  const float widest_swing = dominates ? 12 : 4;
  const double wobble_bins = dominates ? 1 : 0;
  constexpr float kDeepestFade = 0.5F;
  BoundedVector<float, SteadyFollower::kFrames> powers;
  const double newest = bin;
  Track track;
  double step = 0;
  for (std::size_t age = 0; age < SteadyFollower::kFrames; ++age) {
    if (!is_intact(sound, age)) {
      bin += step;
      continue;
    }
    const auto line = line_near(sound.spectra().frame(age), bin, 1 + HarmonicSeries::kAgility * bin,
                                kLineRatio / 2);
    if (!line) return std::nullopt;
    const bool swerves = std::abs(line->bin - bin - step) > 0.3 + 0.006 * bin;
    const bool stays = std::abs(line->bin - newest) < wobble_bins;
    if (powers.size() > 1 && swerves && !stays) return std::nullopt;
    step = line->bin - bin;
    bin = line->bin;
    track.bins[age] = bin;
    track.mean_bin += bin;
    powers.push_back(line->power);
  }
  if (powers.size() < kFewestIntact) return std::nullopt;
  const float newer = std::accumulate(powers.begin(), powers.begin() + 3, 0.0F);
  const float older = std::accumulate(powers.end() - 3, powers.end(), 0.0F);
  // The sound may have started within the oldest frame.
  const float weakest = *std::min_element(powers.begin(), powers.end() - 1);
  if (newer < kDeepestFade * older || std::ranges::max(powers) > widest_swing * weakest) {
    return std::nullopt;
  }
  track.oldest_bin = bin;
  track.mean_bin /= static_cast<double>(powers.size());
  return track;
}

/// Whether a line lies at this ratio to the track in most of its frames.
bool accompanies(const Spectra& spectra, const Track& track, double ratio) {
  constexpr double kToleranceBins = 0.35;
  int lead = 0;
  for (std::size_t age = 0; age < track.bins.size(); ++age) {
    if (track.bins[age] == 0) continue;
    const double due = ratio * track.bins[age];
    const auto line = line_near(spectra.frame(age), due, 1, kLineRatio / 4);
    lead += line && std::abs(line->bin - due) < kToleranceBins * std::max(1.0, ratio) ? 1 : -2;
  }
  return lead > 0;
}

HarmonicSeries series_on(double fundamental_bin, const Lines& lines) {
  HarmonicSeries series{fundamental_bin, {}};
  for (const Line& line : lines) {
    const int number = harmonic_number(line, fundamental_bin);
    if (number > 0 && !series.harmonics.full()) series.harmonics.push_back({number, line.power});
  }
  return series;
}

/// Whether the lines that a fundamental adds to those of its harmonic `number` are a neighbour's
/// series instead. Any two frequencies are close to some ratio of small numbers.
bool joins_two_series(const HarmonicSeries& series, int number) {
  constexpr float kLeastShare = 0.01F;
  int divisor = 0;
  for (const Harmonic& harmonic : series.harmonics) {
    if (harmonic.number % number != 0 && harmonic.power > kLeastShare * series.power()) {
      divisor = std::gcd(divisor, harmonic.number);
    }
  }
  return number > 2 && divisor != 1;
}

/// The highest fundamental of the first line that explains nearly as much as any. A lower one must
/// also explain much of what is left, since a few of a knocking neighbour's many lines fit any.
HarmonicSeries sieve(const Lines& lines, PeriodRange range, double mean_hz) {
  const double strongest = lines.front().bin;
  double all_power = 0;
  for (const Line& line : lines) all_power += line.power;
  HarmonicSeries series = series_on(strongest, lines);
  bool is_mains = is_mains_fundamental(mean_hz);
  for (int number = 2; number <= kHighestHarmonicOfStrongest; ++number) {
    const double fundamental = strongest / number;
    if (fundamental < kLowestFundamentalBin) break;
    const bool in_range =
        Spectra::kFrameLength / fundamental <= range.longest * PeriodRange::kTolerance;
    const bool on_mains = is_mains_fundamental(mean_hz / number);
    const HarmonicSeries lower = series_on(fundamental, lines);
    // Mains hum is recognised whatever the range. It is a machine's harmonic only if that machine's
    // fundamental sounds too.
    const bool sounds = std::ranges::count(lower.harmonics, 1, &Harmonic::number) > 0;
    if (!on_mains && (!in_range || (is_mains && !sounds))) continue;
    const double gain = lower.power() - series.power();
    if (gain > kLeastGain * series.power() &&
        gain > kShareOfTheRest * (all_power - series.power()) && !joins_two_series(lower, number)) {
      series = lower;
      is_mains = on_mains;
    }
  }
  return series;
}

template <typename Predicate>
Lines those(const Lines& lines, const Predicate& keep) {
  Lines kept;
  for (const Line& line : lines) {
    if (keep(line)) kept.push_back(line);
  }
  return kept;
}

struct Found {
  HarmonicSeries series;
  bool is_mains = false;
};

/// The series of the first line, if that is steady.
std::optional<Found> strongest_series(const RecentSound& sound, const Lines& lines,
                                      PeriodRange range, double all_power) {
  if (lines.empty()) return std::nullopt;
  const double strongest = lines.front().bin;
  const bool dominates = lines.front().power > kDominantShare * all_power &&
                         line_near(sound.spectra().frame(0), strongest, 1, kDominantRatio);
  const std::optional<Track> track = trace_back(sound, strongest, dominates);
  if (!track) return std::nullopt;
  const double strongest_hz = track->mean_bin * Spectra::kBinHz;
  HarmonicSeries series = sieve(lines, range, strongest_hz);
  if (series.fundamental_bin < strongest) {
    // Noise through a resonance has chance peaks, some of which fit any low fundamental.
    const auto is_steady = [&](const Line& line) {
      return &line == &lines.front() || accompanies(sound.spectra(), *track, line.bin / strongest);
    };
    series = sieve(those(lines, is_steady), range, strongest_hz);
  }
  series.share = static_cast<float>(series.power() / all_power);
  const double mean_hz = strongest_hz * series.fundamental_bin / strongest;
  series.fundamental_bin *= track->oldest_bin / strongest;
  const bool glides = !about_equal(track->oldest_bin, strongest, 0.01);
  return Found{series, is_mains_fundamental(mean_hz) && !glides};
}

}  // namespace

double HarmonicSeries::power() const {
  double total = 0;
  for (const Harmonic& harmonic : harmonics) total += harmonic.power;
  return total;
}

std::optional<HarmonicSeries> FoundTones::best() const {
  if (machine) return machine;
  return mains && mains->share >= kLeastShareOfPower ? mains : std::nullopt;
}

FoundTones find_tones(const RecentSound& sound, PeriodRange range, std::span<float> scratch) {
  FoundTones tones;
  if (sound.spectra().count() < SteadyFollower::kFrames) return tones;
  sound.spectra().mean(2, scratch);
  weigh_down_rumble(scratch);
  const Lines lines = find_lines(scratch, kLineRatio);
  const double all_power = power_above_rumble(scratch);

  std::optional<Found> found = strongest_series(sound, lines, range, all_power);
  if (found && found->is_mains) {
    tones.mains = found->series;
    const auto is_other = [&](const Line& line) {
      return harmonic_number(line, tones.mains->fundamental_bin) == 0;
    };
    found = strongest_series(sound, those(lines, is_other), range, all_power);
  }
  if (found && !found->is_mains && found->series.share >= kLeastShareOfPower) {
    tones.machine = found->series;
  }
  return tones;
}

}  // namespace suavity
