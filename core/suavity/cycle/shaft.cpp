#include "suavity/cycle/shaft.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "suavity/cycle/mains.h"
#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

constexpr std::size_t kDecimation = 4;
constexpr std::size_t kTaps = 32;
constexpr double kHighestHz = 1500;
/// Samples at the analysis rate in the longest frame, 1.7 s, and in the shortest.
constexpr double kFrame = kLargestFft * kDecimation;
constexpr double kShortestFrame = kFrame / 2 - kTaps - kBlock;
constexpr double kHop = 4 * Spectra::kHop;
constexpr int kMostHarmonics = 32;
constexpr int kLooksAveraged = 3;
constexpr double kSpeedStep = 1.0005;
/// One strong line must not outvote the series.
constexpr float kMostContrast = 4;
/// The weighted mean contrast that noise does not reach, and that a known shaft may sink to.
constexpr float kToFind = 2;
constexpr float kToHold = 1.3F;

double hann(std::size_t index, std::size_t size) {
  return 0.5 - 0.5 * std::cos(2 * std::numbers::pi * (static_cast<double>(index) + 0.5) /
                              static_cast<double>(size));
}

int harmonics_in(PeriodRange range) {
  return std::min(kMostHarmonics, static_cast<int>(kHighestHz * seconds_in(range.shortest)));
}

}  // namespace

bool ShaftMeter::suits(PeriodRange range) {
  return range.narrow() && range.longest < kFrame / 12 && harmonics_in(range) >= 6;
}

ShaftMeter::ShaftMeter(PeriodRange range, RecentSound& sound)
    : range_(range),
      sound_(sound),
      scratch_(kLargestFft),
      contrast_(static_cast<std::size_t>(1.2 * kHighestHz * seconds_in(kFrame))),
      visible_(contrast_.size()),
      salience_(static_cast<std::size_t>(std::log(range.longest / range.shortest) /
                                         std::log(kSpeedStep)) +
                1) {
  for (std::size_t tap = 0; tap < kTaps; ++tap) {
    const double angle =
        std::numbers::pi * (static_cast<double>(tap) + 0.5 - kTaps / 2.0) / kDecimation;
    filter_.push_back(static_cast<float>(hann(tap, kTaps) * std::sin(angle) / angle));
  }
}

void ShaftMeter::restart() {
  begin_ = sound_.now();
  looks_ = 0;
  period_.reset();
}

void ShaftMeter::update() {
  const double available = sound_.now() - begin_ - kTaps;
  if (available < kShortestFrame || sound_.now() - looked_at_ < kHop) return;
  looked_at_ = sound_.now();
  take_spectrum(static_cast<std::size_t>(std::min(available, kFrame)) / kDecimation);
  erase_mains_lines();
  subtract_surroundings();

  looks_ = std::min(looks_ + 1, kLooksAveraged);
  double fundamental_bin = kFrame / range_.longest;
  for (float& salience : salience_) {
    salience += (comb(fundamental_bin) - salience) / static_cast<float>(looks_);
    fundamental_bin *= kSpeedStep;
  }

  const auto best = std::ranges::max_element(salience_);
  clarity_ = std::clamp(*best / kMostContrast, 0.0F, 1.0F);
  if (*best < (period_ ? kToHold : kToFind)) {
    period_.reset();
  } else {
    period_ = range_.longest / std::pow(kSpeedStep, best - salience_.begin());
  }
}

/// The mean contrast of the harmonics that can be seen. The lower one is, the more it counts: fewer
/// strangers lie near it, and a drift blurs it less.
float ShaftMeter::comb(double fundamental_bin) const {
  // Or else the chance contrast of a last few harmonics would pass for a shaft.
  constexpr float kLeastVisibleShare = 0.6F;
  const int harmonics = harmonics_in(range_);
  float total = 0;
  float visible = 0;
  float weights = 0;
  for (int number = 1; number <= harmonics; ++number) {
    const auto bin = static_cast<float>(fundamental_bin * number);
    const int below = static_cast<int>(bin);
    const float weight = 1.0F / static_cast<float>(number);
    total += weight * (contrast_[below] + (contrast_[below + 1] - contrast_[below]) *
                                              (bin - static_cast<float>(below)));
    visible += weight * visible_[below];
    weights += weight;
  }
  return total / std::max(visible, kLeastVisibleShare * weights);
}

/// Hides each line that peaks on a harmonic of the mains, down to its feet.
void ShaftMeter::erase_mains_lines() {
  // In octaves of power above the higher foot. Noise seldom peaks as much.
  constexpr float kLeastHeight = 3;
  const std::vector<float>& logs = contrast_;
  const std::size_t last = logs.size() - 1;
  std::ranges::fill(visible_, 1.0F);
  for (const double mains_hz : kMainsHz) {
    const double spacing = mains_hz * seconds_in(kFrame);
    for (int number = 1; (number + 0.5) * spacing < static_cast<double>(last); ++number) {
      const double due = number * spacing;
      const double tolerance = kMainsTolerance * due;
      const auto top = static_cast<std::size_t>(
          std::max_element(logs.begin() + std::lround(due - tolerance - 0.5),
                           logs.begin() + std::lround(due + tolerance + 0.5) + 1) -
          logs.begin());
      const double peak =
          static_cast<double>(top) + vertex(logs[top - 1], logs[top], logs[top + 1]);
      std::size_t from = top;
      std::size_t to = top;
      while (from > 0 && logs[from - 1] < logs[from]) --from;
      while (to < last && logs[to + 1] < logs[to]) ++to;
      if (std::abs(peak - due) > tolerance ||
          logs[top] - std::max(logs[from], logs[to]) < kLeastHeight) {
        continue;
      }
      std::fill(&visible_[from], &visible_[to] + 1, 0.0F);
    }
  }
}

/// Leaves the log power of the latest sound in `contrast_`.
void ShaftMeter::take_spectrum(std::size_t length) {
  constexpr std::size_t kChunk = 1024;
  Fft& fft = sound_.fft();
  const auto first =
      sound_.samples().end() - static_cast<std::int64_t>(length * kDecimation + kTaps);
  for (std::size_t done = 0; done < length; done += kChunk) {
    sound_.samples().read(first + static_cast<std::int64_t>(done * kDecimation),
                          {scratch_.data(), kChunk * kDecimation + kTaps});
    for (std::size_t i = 0; i < std::min(kChunk, length - done); ++i) {
      fft.room(length)[done + i] = kernels::dot(filter_, &scratch_[i * kDecimation]);
    }
  }
  const std::span<float> window(scratch_.data(), length);
  for (std::size_t i = 0; i < length; ++i) {
    const float place = (static_cast<float>(i) + 0.5F) / static_cast<float>(length);
    const float arch = 4 * place * (1 - place);
    window[i] = arch * arch;
  }
  const std::span<float> logs = contrast_;
  fft.power_spectrum(fft.room(length).data(), window, kLargestFft, logs);
  kernels::log2_above(logs, 1e-8F * kernels::highest(logs) + 1e-30F, logs.data());
}

/// Takes from each bin the mean over one spacing of the harmonics.
void ShaftMeter::subtract_surroundings() {
  const std::span<float> logs = contrast_;
  const auto reach = static_cast<std::size_t>(kFrame / range_.shortest / 2);
  scratch_[0] = 0;
  for (std::size_t bin = 0; bin < logs.size(); ++bin) scratch_[bin + 1] = scratch_[bin] + logs[bin];
  for (std::size_t bin = 0; bin < logs.size(); ++bin) {
    const std::size_t from = bin - std::min(bin, reach);
    const std::size_t to = std::min(bin + reach + 1, logs.size());
    const float around = (scratch_[to] - scratch_[from]) / static_cast<float>(to - from);
    logs[bin] = visible_[bin] * std::clamp(logs[bin] - around, -3.0F, kMostContrast);
  }
}

}  // namespace suavity
