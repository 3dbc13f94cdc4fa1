#include "suavity/signature/treble.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "suavity/signal/kernels.h"
#include "suavity/tones/lines.h"

namespace suavity {
namespace {

/// A spectrum has bins no wider than this, so that the lowest band has several.
constexpr int kWidestBinHz = 300;
/// One block in so many gives a spectrum.
constexpr std::uint32_t kBlocksASpectrum = 2;

double lower_edge_hz(std::size_t band) { return band_centre_hz(band) * std::pow(10.0, -0.05); }

}  // namespace

std::size_t band_count(int sample_rate_hz) {
  const double third_of_a_band = std::pow(10.0, 0.1 / 3);
  std::size_t count = 0;
  while (count < kMaxBands && 2 * lower_edge_hz(count) * third_of_a_band <= sample_rate_hz) ++count;
  return count;
}

TrebleMeter::TrebleMeter(int sample_rate_hz) {
  const std::size_t bands = band_count(sample_rate_hz);
  if (bands <= kSignatureBands) return;
  const std::size_t size = std::bit_ceil(static_cast<std::size_t>(sample_rate_hz / kWidestBinHz));
  window_ = hann_window(size);
  spectrum_.resize(size / 2);
  sum_.resize(size / 2);
  for (std::size_t band = kSignatureBands; band <= bands; ++band) {
    edges_.push_back(lower_edge_hz(band) * static_cast<double>(size) / sample_rate_hz);
  }
}

std::uint32_t TrebleMeter::random() {
  state_ = state_ * 1664525 + 1013904223;
  return state_ >> 12;
}

void TrebleMeter::add(std::span<const float> block, Fft& fft) {
  if (window_.empty() || block.size() < window_.size() || random() % kBlocksASpectrum != 0) return;
  const std::size_t start = random() % (block.size() - window_.size() + 1);
  fft.power_spectrum(&block[start], window_, window_.size(), spectrum_);
  kernels::blend(sum_, 1, spectrum_.data(), 1);
  ++spectra_;
}

const std::array<float, kMaxTrebleBands>& TrebleMeter::take() {
  if (spectra_ == 0) return powers_;
  const double scale = mean_square_of_hann_power(window_.size()) / spectra_;
  for (std::size_t band = 0; band + 1 < edges_.size(); ++band) {
    powers_[band] = static_cast<float>(scale * power_between(sum_, edges_[band], edges_[band + 1]));
  }
  std::ranges::fill(sum_, 0.0F);
  spectra_ = 0;
  return powers_;
}

}  // namespace suavity
