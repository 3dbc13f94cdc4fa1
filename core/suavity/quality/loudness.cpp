// Zwicker's loudness of a steady sound (ISO 532-1), and sharpness (DIN 45692).
//
// Third-octave levels are gathered into 20 approximate critical bands, and each gives a core
// loudness. A loud band masks those above it, so the pattern over the Bark scale rises at once but
// falls along a slope. Loudness is the pattern's area, and sharpness its weighted centroid.
// The tables are the standard's.

#include "suavity/quality/loudness.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace suavity {
namespace {

/// The bands up to 250 Hz are narrower than a critical band.
constexpr std::size_t kLowBands = 11;

/// What the equal-loudness contours take from each low band, while the result is within `up_to_db`.
struct Contour {
  double up_to_db;
  std::array<double, kLowBands> reduction_db;
};
constexpr std::array<Contour, 8> kContours = {{
    {45, {32, 24, 16, 10, 5, 0, 7, 3, 0, 2, 0}},
    {55, {29, 22, 15, 10, 4, 0, 7, 2, 0, 2, 0}},
    {65, {27, 19, 14, 9, 4, 0, 6, 2, 0, 2, 0}},
    {71, {25, 17, 12, 9, 3, 0, 5, 2, 0, 2, 0}},
    {80, {23, 16, 11, 7, 3, 0, 4, 1, 0, 1, 0}},
    {90, {20, 14, 10, 6, 3, 0, 4, 1, 0, 1, 0}},
    {100, {18, 12, 9, 6, 2, 0, 3, 1, 0, 1, 0}},
    {120, {15, 10, 8, 4, 2, 0, 3, 1, 0, 1, 0}},
}};

struct CriticalBand {
  std::size_t third_octaves;
  double upper_bark;
  double threshold_db;
  /// What the outer and middle ear take away.
  double ear_loss_db;
  /// By how much its third octaves are wider than a true critical band.
  double excess_width_db;
};
constexpr std::array<CriticalBand, 20> kCriticalBands = {{
    {6, 0.9, 30, 0, -0.25},  {3, 1.8, 18, 0, -0.6},   {2, 2.8, 12, 0, -0.8},
    {1, 3.5, 8, 0, -0.8},    {1, 4.4, 7, 0, -0.5},    {1, 5.4, 6, 0, 0},
    {1, 6.6, 5, 0, 0.5},     {1, 7.9, 4, 0, 1.1},     {1, 9.2, 3, 0, 1.5},
    {1, 10.6, 3, 0, 1.7},    {1, 12.3, 3, -0.5, 1.8}, {1, 13.8, 3, -1.6, 1.8},
    {1, 15.2, 3, -3.2, 1.7}, {1, 16.7, 3, -5.4, 1.6}, {1, 18.1, 3, -5.6, 1.4},
    {1, 19.3, 3, -4, 1.2},   {1, 20.6, 3, -1.5, 0.8}, {1, 21.8, 3, 2, 0.5},
    {1, 22.7, 3, 5, 0},      {1, 23.6, 3, 12, -0.5},
}};

/// How fast the pattern falls while it is above a specific loudness, in sone per Bark per Bark:
/// in the second critical band, in the third, and so on. The last holds for all higher ones.
struct Slope {
  double above;
  std::array<double, 8> steepness;
};
constexpr std::array<Slope, 18> kSlopes = {{
    {21.5, {13, 8.2, 6.3, 5.5, 5.5, 5.5, 5.5, 5.5}},
    {18, {9, 7.5, 6, 5.1, 4.5, 4.5, 4.5, 4.5}},
    {15.1, {7.8, 6.7, 5.6, 4.9, 4.4, 3.9, 3.9, 3.9}},
    {11.5, {6.2, 5.4, 4.6, 4, 3.5, 3.2, 3.2, 3.2}},
    {9, {4.5, 3.8, 3.6, 3.2, 2.9, 2.7, 2.7, 2.7}},
    {6.1, {3.7, 3, 2.8, 2.35, 2.2, 2.2, 2.2, 2.2}},
    {4.4, {2.9, 2.3, 2.1, 1.9, 1.8, 1.7, 1.7, 1.7}},
    {3.1, {2.4, 1.7, 1.5, 1.35, 1.3, 1.3, 1.3, 1.3}},
    {2.13, {1.95, 1.45, 1.3, 1.15, 1.1, 1.1, 1.1, 1.1}},
    {1.36, {1.5, 1.2, 0.94, 0.86, 0.82, 0.82, 0.82, 0.82}},
    {0.82, {0.72, 0.67, 0.64, 0.63, 0.62, 0.62, 0.62, 0.62}},
    {0.42, {0.59, 0.53, 0.51, 0.5, 0.42, 0.42, 0.42, 0.42}},
    {0.3, {0.4, 0.33, 0.26, 0.24, 0.24, 0.22, 0.22, 0.22}},
    {0.22, {0.27, 0.21, 0.2, 0.18, 0.17, 0.17, 0.17, 0.17}},
    {0.15, {0.16, 0.15, 0.14, 0.12, 0.11, 0.11, 0.11, 0.11}},
    {0.1, {0.12, 0.11, 0.1, 0.08, 0.08, 0.08, 0.08, 0.08}},
    {0.035, {0.09, 0.08, 0.07, 0.06, 0.06, 0.06, 0.06, 0.05}},
    {0, {0.06, 0.05, 0.03, 0.02, 0.02, 0.02, 0.02, 0.02}},
}};

double power_of(double db) { return std::pow(10.0, db / 10); }
double bark_at(std::size_t step) { return (static_cast<double>(step) + 0.5) * kBarkStep; }

double weighted_db(std::size_t band, double level_db) {
  if (band >= kLowBands) return level_db;
  const auto contour = std::find_if(kContours.begin(), kContours.end() - 1, [&](const Contour& c) {
    return level_db - c.reduction_db[band] <= c.up_to_db;
  });
  return level_db - contour->reduction_db[band];
}

/// Zwicker's power law, in sone per Bark.
double core_loudness(const CriticalBand& band, double level_db) {
  const double above_threshold_db = level_db - band.ear_loss_db - band.threshold_db;
  if (above_threshold_db <= 0) return 0;
  const double excitation = 0.75 + 0.25 * power_of(above_threshold_db - band.excess_width_db);
  return std::max(0.0, 0.0635 * power_of(band.threshold_db / 4) * (std::pow(excitation, 0.25) - 1));
}

/// One for each critical band, and a last of 0 for the rest of the Bark scale.
using Cores = std::array<double, kCriticalBands.size() + 1>;

Cores core_loudnesses(const ThirdOctaveLevels& levels_db) {
  Cores cores{};
  std::size_t third = 0;
  for (std::size_t band = 0; band < kCriticalBands.size(); ++band) {
    double power = 1e-30;
    for (const std::size_t end = third + kCriticalBands[band].third_octaves; third < end; ++third) {
      power += power_of(weighted_db(third, levels_db[third]));
    }
    cores[band] = core_loudness(kCriticalBands[band], 10 * std::log10(power));
  }
  // The threshold of hearing changes steeply within the lowest band.
  cores[0] *= std::min(1.0, 0.4 + 0.32 * std::pow(cores[0], 0.2));
  return cores;
}

double steepness(double specific_loudness, std::size_t band) {
  const auto slope = std::find_if(kSlopes.begin(), kSlopes.end() - 1,
                                  [&](const Slope& s) { return specific_loudness > s.above; });
  return slope->steepness[std::clamp<std::size_t>(band, 1, slope->steepness.size()) - 1];
}

}  // namespace

SpecificLoudness specific_loudness(const ThirdOctaveLevels& levels_db) {
  const Cores cores = core_loudnesses(levels_db);
  SpecificLoudness pattern{};
  std::size_t band = 0;
  double height = 0;
  for (std::size_t step = 0; step < pattern.size(); ++step) {
    if (band < kCriticalBands.size() && bark_at(step) > kCriticalBands[band].upper_bark) ++band;
    const double start = std::max(height, cores[band]);
    height = std::max(start - steepness(start, band) * kBarkStep, cores[band]);
    pattern[step] = std::midpoint(start, height);
  }
  return pattern;
}

double loudness_sone(const SpecificLoudness& pattern) {
  return std::accumulate(pattern.begin(), pattern.end(), 0.0) * kBarkStep;
}

std::optional<double> sharpness_acum(const SpecificLoudness& pattern) {
  // Makes the reference sound, a critical band of noise at 1 kHz and 60 dB, 1 acum.
  constexpr double kAcumPerBark = 0.11;
  constexpr double kEmphasisFromBark = 15.8;
  const double loudness = loudness_sone(pattern);
  if (loudness <= 0) return std::nullopt;
  double moment = 0;
  for (std::size_t step = 0; step < pattern.size(); ++step) {
    const double bark = bark_at(step);
    const double emphasis = 0.85 + 0.15 * std::exp(0.42 * std::max(0.0, bark - kEmphasisFromBark));
    moment += pattern[step] * emphasis * bark * kBarkStep;
  }
  return kAcumPerBark * moment / loudness;
}

}  // namespace suavity
