#include "suavity/picking/chord_spectrum.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <vector>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

constexpr double kShortestWindow = 8;
constexpr int kWindowsAnOctave = 12;
/// A knock is loudest at its start, so the window rises for this share and falls for the rest.
constexpr double kRise = 0.3;

/// The longest of a shared set of windows that fits. Its last few percent weigh nothing, so
/// little is lost by not making one to measure.
std::span<const float> window_for(double length) {
  static const auto windows = [] {
    std::vector<AlignedVector<float>> all;
    for (int i = 0; all.empty() || all.back().size() < kLargestFft; ++i) {
      const double size = std::round(kShortestWindow * std::exp2(1.0 * i / kWindowsAnOctave));
      AlignedVector<float>& window = all.emplace_back();
      window.reserve(static_cast<std::size_t>(size));
      for (int n = 0; n < size; ++n) {
        const double place = (n + 0.5) / size;
        const double height = place < kRise ? place / kRise : (1 - place) / (1 - kRise);
        window.push_back(0.5F - 0.5F * std::cos(static_cast<float>(std::numbers::pi * height)));
      }
    }
    return all;
  }();
  const double index = kWindowsAnOctave * std::log2(std::max(length / kShortestWindow, 1.0));
  return windows[std::min(static_cast<std::size_t>(index + 1e-9), windows.size() - 1)];
}

}  // namespace

ChordAnalyser::ChordAnalyser(const History<float>& sound, Fft& fft, double bandwidth_hz)
    : sound_(sound),
      fft_(fft),
      bandwidth_hz_(bandwidth_hz),
      power_(kLargestFft / 2),
      scratch_(kLargestFft) {
  window_for(0);
}

std::size_t ChordAnalyser::fft_size(double length, std::size_t usual) {
  const auto size = static_cast<double>(usual);
  if (usual != 0 && (length < 1.1 * size || usual == kLargestFft) &&
      (length > size / 4 || usual == kSmallestFft)) {
    return usual;
  }
  // A short chord's few bins are each a large part of a step, so they are padded out. A longer
  // one never gets a smaller transform.
  const double padded = std::max(std::min(1.5 * length, 512.0), 0.95 * length);
  return std::clamp(std::bit_ceil(static_cast<std::size_t>(padded)), kSmallestFft, kLargestFft);
}

std::span<float> ChordAnalyser::bins(std::span<float> buffer, std::size_t fft_size) const {
  return {buffer.data(), static_cast<std::size_t>(bandwidth_hz_ * fft_size / kAnalysisRateHz) + 1};
}

ChordSpectrum ChordAnalyser::chord(double start, double length, std::size_t fft_size) {
  const auto size = static_cast<double>(fft_size);
  const std::span<const float> window = window_for(std::min(length, size));
  const std::span<float> power = bins(power_, fft_size);
  const int frames = std::max(1, static_cast<int>(std::ceil(length / size - 0.25)));
  for (int frame = 0; frame < frames; ++frame) {
    const double offset = frame == 0 ? 0 : frame * (length - size) / (frames - 1);
    const float* samples = sound_.view(std::llround(start + offset), fft_.room(window.size()));
    fft_.power_spectrum(samples, window, fft_size, frame == 0 ? power : bins(scratch_, fft_size));
    if (frame > 0) kernels::blend(power, 1, scratch_.data(), 1);
  }
  return {power, fft_size, size / static_cast<double>(window.size()), frames};
}

ChordSpectrum ChordAnalyser::whole_cycle(double start, double length) {
  const std::size_t size = fft_size(length);
  const std::span<float> window(scratch_.data(), std::min(static_cast<std::size_t>(length), size));
  const auto half = static_cast<float>(window.size()) / 2;
  for (std::size_t n = 0; n < window.size(); ++n) {
    window[n] = 1 - std::abs(static_cast<float>(n) + 0.5F - half) / half;
  }
  const float* samples = sound_.view(std::llround(start), fft_.room(window.size()));
  const std::span<float> power = bins(power_, size);
  fft_.power_spectrum(samples, window, size, power);
  return {power, size, static_cast<double>(size) / static_cast<double>(window.size())};
}

}  // namespace suavity
