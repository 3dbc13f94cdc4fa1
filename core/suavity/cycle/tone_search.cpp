#include "suavity/cycle/tone_search.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "suavity/cycle/steady_follower.h"
#include "suavity/tones/lines.h"

namespace suavity {
namespace {

constexpr float kLineRatio = 20;
constexpr double kLeastShareOfPower = 0.2;
/// Harmonics closer than this many bins run together.
constexpr double kLowestFundamentalBin = 3.5;
constexpr int kHighestHarmonicOfStrongest = 8;

/// Wind and mains hum can hold most of the power and still hardly be heard.
void weigh_down_rumble(std::span<float> power) {
  constexpr float kCornerBin = 80 / Spectra::kBinHz;
  for (std::size_t bin = 0; bin < std::min<std::size_t>(256, power.size()); ++bin) {
    const auto square = static_cast<float>(bin * bin);
    power[bin] *= square / (square + kCornerBin * kCornerBin);
  }
}

/// The lines that are harmonics of `fundamental_bin`, weighted by their power.
HarmonicSeries series_on(double fundamental_bin, const Lines& lines) {
  HarmonicSeries series{fundamental_bin, {}};
  for (const Line& line : lines) {
    const double number = std::round(line.bin / fundamental_bin);
    const double error = std::abs(line.bin - number * fundamental_bin);
    if (number >= 1 && error < std::min(0.2 + 0.002 * line.bin, 0.1 * fundamental_bin) &&
        !series.harmonics.full()) {
      series.harmonics.push_back({static_cast<int>(number), line.power});
    }
  }
  return series;
}

/// Traces a line back through the frames, and returns its place in the oldest if it is steady:
/// a ringing knock dies away, a voice wavers, and a rumble comes and goes.
std::optional<double> trace_back(const Spectra& spectra, double bin) {
  double newer_power = 0;
  double older_power = 0;
  double step = 0;
  float weakest = std::numeric_limits<float>::max();
  float strongest = 0;
  for (std::size_t age = 0; age < SteadyFollower::kFrames; ++age) {
    const auto line =
        line_near(spectra.frame(age), bin, 1 + HarmonicSeries::kAgility * bin, kLineRatio / 2);
    if (!line) return std::nullopt;
    if (age > 1 && std::abs(line->bin - bin - step) > 0.3 + 0.006 * bin) return std::nullopt;
    step = line->bin - bin;
    bin = line->bin;
    // The sound may have started within the oldest frame.
    if (age + 1 < SteadyFollower::kFrames) weakest = std::min(weakest, line->power);
    strongest = std::max(strongest, line->power);
    if (age < 3) newer_power += line->power;
    if (age + 3 >= SteadyFollower::kFrames) older_power += line->power;
  }
  if (newer_power < 0.5 * older_power || strongest > 4 * weakest) return std::nullopt;
  return bin;
}

}  // namespace

double HarmonicSeries::power() const {
  double total = 0;
  for (const Harmonic& harmonic : harmonics) total += harmonic.power;
  return total;
}

std::optional<HarmonicSeries> find_tone(const Spectra& spectra, PeriodRange range,
                                        std::span<float> scratch) {
  if (spectra.count() < SteadyFollower::kFrames) return std::nullopt;
  spectra.mean(2, scratch);
  weigh_down_rumble(scratch);
  const Lines lines = find_lines(scratch, kLineRatio);
  if (lines.empty()) return std::nullopt;

  // The highest fundamental that explains nearly as much as any.
  const double strongest = lines.front().bin;
  HarmonicSeries series = series_on(strongest, lines);
  for (int number = 2; number <= kHighestHarmonicOfStrongest; ++number) {
    const double fundamental = strongest / number;
    if (fundamental < kLowestFundamentalBin) break;
    if (Spectra::kFrameLength / fundamental > range.longest * PeriodRange::kTolerance) break;
    const HarmonicSeries lower = series_on(fundamental, lines);
    if (lower.power() > 1.06 * series.power()) series = lower;
  }
  const double share = series.power() / power_above_rumble(scratch);
  const std::optional<double> oldest = trace_back(spectra, strongest);
  if (share < kLeastShareOfPower || !oldest) return std::nullopt;
  series.fundamental_bin *= *oldest / strongest;
  return series;
}

}  // namespace suavity
