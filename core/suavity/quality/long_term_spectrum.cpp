#include "suavity/quality/long_term_spectrum.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "suavity/signal/fft.h"

namespace suavity {
namespace {

/// Power per hertz in each bin.
std::vector<double> welch(std::span<const float> samples, std::size_t size, int sample_rate_hz) {
  const auto hann = hann_window(size);
  double window_energy = 0;
  for (const float weight : hann) window_energy += weight * weight;

  Fft fft;
  std::vector<float> frame(size);
  std::vector<float> power(size / 2);
  std::vector<double> density(size / 2);
  double frames = 0;
  for (std::size_t start = 0; start + size <= samples.size(); start += size / 2, ++frames) {
    std::ranges::transform(samples.subspan(start, size), frame.begin(),
                           [](float x) { return std::isfinite(x) ? x : 0; });
    fft.power_spectrum(frame.data(), hann, size, power);
    for (std::size_t bin = 0; bin < power.size(); ++bin) density[bin] += power[bin];
  }
  for (double& value : density) value *= 2 / (frames * window_energy * sample_rate_hz);
  return density;
}

/// Between two places that are counted in bins. A bin reaches half-way to its neighbours.
double mean_between(std::span<const double> bins, double low, double high) {
  double sum = 0;
  for (std::size_t bin = std::lround(low); bin < bins.size(); ++bin) {
    const auto centre = static_cast<double>(bin);
    if (centre - 0.5 >= high) break;
    sum += bins[bin] * (std::min(high, centre + 0.5) - std::max(low, centre - 0.5));
  }
  return sum / (high - low);
}

}  // namespace

double long_term_band_hz(double band) { return 20 * std::exp2(band / 24); }

std::vector<double> long_term_spectrum(std::span<const float> samples, int sample_rate_hz) {
  constexpr unsigned kWidestBinHz = 6;
  const std::size_t size =
      std::clamp<std::size_t>(std::bit_ceil(static_cast<unsigned>(sample_rate_hz) / kWidestBinHz),
                              kSmallestFft, kLargestFft);
  if (samples.size() < size) return {};
  const std::vector<double> bins = welch(samples, size, sample_rate_hz);
  const double bin_hz = sample_rate_hz / static_cast<double>(size);

  std::vector<double> bands;
  for (std::size_t band = 0; band < kLongTermBands; ++band) {
    const auto place = static_cast<double>(band);
    const double high = long_term_band_hz(place + 0.5) / bin_hz;
    if (high > static_cast<double>(bins.size() - 1)) break;
    bands.push_back(mean_between(bins, long_term_band_hz(place - 0.5) / bin_hz, high));
  }
  return bands;
}

}  // namespace suavity
