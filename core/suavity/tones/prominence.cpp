#include "suavity/tones/prominence.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "suavity/tones/lines.h"

namespace suavity {
namespace {

constexpr double kLowestToneHz = 89.1;
/// Lines this far below the strongest are artefacts of the arithmetic or cannot be heard.
constexpr float kRange = 1e-5F;

double decibels(double power, double reference) {
  return 10 * std::log10(std::clamp(power / (reference + 1e-30), 1e-12, 1e12));
}

double decades_below_1khz(double frequency_hz) {
  return std::max(0.0, std::log10(1000 / frequency_hz));
}

class Meter {
 public:
  Meter(std::span<const float> power, double bin_hz) : power_(power), bin_hz_(bin_hz) {}

  /// A band that reaches past the end of the spectrum is taken to go on as it began.
  double power_in(Band band) const {
    const double top_hz = static_cast<double>(power_.size() - 1) * bin_hz_;
    const Band known{std::min(band.low_hz, top_hz - 0.1 * band.width_hz()),
                     std::min(band.high_hz, top_hz)};
    return power_between(power_, known.low_hz / bin_hz_, known.high_hz / bin_hz_) *
           band.width_hz() / known.width_hz();
  }

  /// `tone` holds the line and those that merge with it.
  double tone_to_noise_db(double frequency_hz, std::span<const Line> tone) const {
    const Band band = critical_band(frequency_hz);
    const auto first = static_cast<std::size_t>(std::lround(band.low_hz / bin_hz_));
    const auto end = std::min<std::size_t>(std::lround(band.high_hz / bin_hz_), power_.size());
    // A wandering tone spreads, so it is given a twentieth of the band on each side.
    const double half_width = std::max(3.0, 0.05 * band.width_hz() / bin_hz_);
    double inside = 0;
    double outside = 0;
    int inside_bins = 0;
    for (std::size_t bin = first; bin < end; ++bin) {
      const bool in_tone = std::ranges::any_of(tone, [&](const Line& line) {
        return std::abs(static_cast<double>(bin) - line.bin) <= half_width;
      });
      (in_tone ? inside : outside) += power_[bin];
      inside_bins += in_tone ? 1 : 0;
    }
    const double density = outside / std::max(1, static_cast<int>(end - first) - inside_bins);
    return decibels(inside - density * inside_bins, density * band.width_hz() / bin_hz_);
  }

  double prominence_ratio_db(double f) const {
    const Band middle = critical_band(f);
    const bool high = f > 1600;
    Band lower{high ? 6.8 + 0.806 * f - 8.2e-6 * f * f : -149.5 + 1.001 * f - 6.9e-5 * f * f,
               middle.low_hz};
    const Band upper{middle.high_hz,
                     high ? 3.3 + 1.215 * f + 2.16e-5 * f * f : 149.5 + 1.035 * f + 7.7e-5 * f * f};
    const bool truncated = f <= 171.4;
    if (truncated) lower.low_hz = 20;
    const double below = power_in(lower) * (truncated ? 100 / lower.width_hz() : 1);
    return decibels(power_in(middle), (below + power_in(upper)) / 2);
  }

 private:
  std::span<const float> power_;
  double bin_hz_;
};

double margin_db(const Tone& tone) {
  return std::max(tone_to_noise_margin_db(tone), prominence_ratio_margin_db(tone));
}

}  // namespace

Band critical_band(double frequency_hz) {
  const double khz = frequency_hz / 1000;
  const double width_hz = 25 + 75 * std::pow(1 + 1.4 * khz * khz, 0.69);
  const double low_hz = frequency_hz <= 500
                            ? frequency_hz - width_hz / 2
                            : (std::hypot(width_hz, 2 * frequency_hz) - width_hz) / 2;
  return {low_hz, low_hz + width_hz};
}

double proximity_hz(double frequency_hz) {
  return 21 * std::pow(10.0, 1.2 * std::pow(std::abs(std::log10(frequency_hz / 212)), 1.8));
}

double tone_to_noise_margin_db(const Tone& tone) {
  return tone.tone_to_noise_db - 8 - 8.33 * decades_below_1khz(tone.frequency_hz);
}

double prominence_ratio_margin_db(const Tone& tone) {
  return tone.prominence_ratio_db - 9 - 10 * decades_below_1khz(tone.frequency_hz);
}

Tones prominent_tones(std::span<const float> power, double bin_hz) {
  const Meter meter(power, bin_hz);
  const Lines lines = find_lines(power, 8);
  Tones tones;
  for (const Line& line : lines) {
    const double frequency_hz = line.bin * bin_hz;
    if (tones.full() || line.power < kRange * lines.front().power) break;
    if (frequency_hz < kLowestToneHz) continue;

    // A band is judged by its strongest line.
    const Band band = critical_band(frequency_hz);
    const double proximity = proximity_hz(frequency_hz);
    Lines merged;
    bool strongest = true;
    for (const Line& other : lines) {
      const double other_hz = other.bin * bin_hz;
      if (other_hz < band.low_hz || other_hz > band.high_hz) continue;
      strongest = strongest && &other >= &line;
      if (std::abs(other_hz - frequency_hz) < proximity && merged.size() < 2) {
        merged.push_back(other);
      }
    }
    if (!strongest) continue;

    const Tone tone{frequency_hz, meter.tone_to_noise_db(frequency_hz, merged),
                    meter.prominence_ratio_db(frequency_hz)};
    if (margin_db(tone) >= 0) tones.push_back(tone);
  }
  std::ranges::partial_sort(tones, tones.end(), std::greater{}, margin_db);
  return tones;
}

}  // namespace suavity
