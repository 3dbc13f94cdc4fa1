#include "suavity/cycle/tone_search.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "suavity/signal/kernels.h"
#include "suavity/tones/lines.h"

namespace suavity {
namespace {

constexpr float kLineRatio = 20;
constexpr double kLeastShareOfPower = 0.2;
constexpr double kToneAgility = 0.02;
constexpr double kShaftAgility = 0.008;
/// Harmonics closer than this many bins run together.
constexpr double kLowestFundamentalBin = 3.5;
constexpr int kHighestHarmonicOfStrongest = 8;

/// The lines that are harmonics of `fundamental_bin`, weighted by their power.
HarmonicSeries series_on(double fundamental_bin, const Lines& lines) {
  HarmonicSeries series{fundamental_bin, {}, kToneAgility};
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

double power_of(const HarmonicSeries& series) {
  double power = 0;
  for (const Harmonic& harmonic : series.harmonics) power += harmonic.weight;
  return power;
}

/// Traces a line back through the frames, and returns its place in the oldest if it is steady:
/// a ringing knock dies away, and a voice wavers.
std::optional<double> trace_back(const Spectra& spectra, double bin) {
  double newer_power = 0;
  double older_power = 0;
  double step = 0;
  for (std::size_t age = 0; age < HarmonicSeries::kFrames; ++age) {
    const auto line = line_near(spectra.frame(age), bin, 1 + kToneAgility * bin, kLineRatio / 2);
    if (!line) return std::nullopt;
    if (age > 1 && std::abs(line->bin - bin - step) > 0.3 + 0.006 * bin) return std::nullopt;
    step = line->bin - bin;
    bin = line->bin;
    if (age < 3) newer_power += line->power;
    if (age + 3 >= HarmonicSeries::kFrames) older_power += line->power;
  }
  if (newer_power < 0.5 * older_power) return std::nullopt;
  return bin;
}

}  // namespace

std::optional<HarmonicSeries> ToneSearch::find_tone(const Spectra& spectra) {
  if (spectra.count() < HarmonicSeries::kFrames) return std::nullopt;
  spectra.mean(2, mean_);
  const Lines lines = find_lines(mean_, kLineRatio);
  if (lines.empty()) return std::nullopt;

  // The highest fundamental that explains nearly as much as any.
  const double strongest = lines.front().bin;
  HarmonicSeries series = series_on(strongest, lines);
  for (int number = 2; number <= kHighestHarmonicOfStrongest; ++number) {
    const double fundamental = strongest / number;
    if (fundamental < kLowestFundamentalBin) break;
    if (Spectra::kFrameLength / fundamental > range_.longest * PeriodRange::kTolerance) break;
    const HarmonicSeries lower = series_on(fundamental, lines);
    if (power_of(lower) > 1.06 * power_of(series)) series = lower;
  }
  const double share = power_of(series) / power_between(mean_, 4, 1e9);
  const std::optional<double> oldest = trace_back(spectra, strongest);
  if (share < kLeastShareOfPower || !oldest) return std::nullopt;
  series.fundamental_bin *= *oldest / strongest;
  return series;
}

std::optional<HarmonicSeries> ToneSearch::find_shaft(const Spectra& spectra) {
  constexpr double kHighestBin = 1500 / Spectra::kBinHz;
  constexpr int kMostHarmonics = 32;
  constexpr double kStep = 1.001;
  const double lowest = Spectra::kFrameLength / range_.longest;
  const double highest = Spectra::kFrameLength / range_.shortest;
  const int count = std::min(kMostHarmonics, static_cast<int>(kHighestBin / highest));
  if (spectra.count() < HarmonicSeries::kFrames || lowest < kLowestFundamentalBin || count < 4) {
    return std::nullopt;
  }
  spectra.mean(HarmonicSeries::kFrames, mean_);
  kernels::log2_above(mean_, 1e-7F * kernels::moments(mean_, 0, 1).peak + 1e-30F, mean_.data());

  // How far a harmonic stands above the gaps on either side, in octaves of power. The cap keeps
  // one strong line, such as a bearing's, from outvoting the series.
  const auto contrast = [&](double fundamental, int number) {
    const auto at = [&](double bin) {
      const auto below = static_cast<std::size_t>(bin);
      return std::lerp(mean_[below], mean_[below + 1], static_cast<float>(bin - std::floor(bin)));
    };
    const double bin = fundamental * number;
    const float gaps = (at(bin - fundamental / 2) + at(bin + fundamental / 2)) / 2;
    return std::clamp(at(bin) - gaps, -3.0F, 3.0F);
  };
  double best = 0;
  float best_total = 0;
  for (double fundamental = lowest; fundamental <= highest; fundamental *= kStep) {
    float total = 0;
    for (int number = 1; number <= count; ++number) total += contrast(fundamental, number);
    if (total > best_total) {
      best_total = total;
      best = fundamental;
    }
  }
  // In noise each contrast has a standard deviation of about 0.7.
  if (best_total < 4.5 * std::sqrt(count)) return std::nullopt;

  BoundedVector<Harmonic, kMostHarmonics> all;
  for (int number = 1; number <= count; ++number) all.push_back({number, contrast(best, number)});
  std::ranges::sort(all, std::greater{}, &Harmonic::weight);
  HarmonicSeries series{best, {}, kShaftAgility};
  for (const Harmonic& harmonic : all) {
    if (harmonic.weight > 1 && !series.harmonics.full()) series.harmonics.push_back(harmonic);
  }
  return series;
}

}  // namespace suavity
