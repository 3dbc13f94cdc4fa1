#include "suavity/signal/spectra.h"

#include <algorithm>

#include "suavity/signal/kernels.h"

namespace suavity {

Spectra::Spectra(double bandwidth_hz)
    : bins_(static_cast<std::size_t>(bandwidth_hz / kBinHz) + 1),
      frames_(kernels::padded(bins_) * kKept) {}

bool Spectra::advance(const History<float>& sound, Fft& fft) {
  if (sound.end() < next_start_ + static_cast<std::int64_t>(kFrameLength)) return false;
  static const auto window = hann_window(kFrameLength);
  latest_ = (latest_ + 1) % kKept;
  fft.power_spectrum(sound.view(next_start_, fft.room(kFrameLength)), window, kFrameLength,
                     {&frames_[latest_ * kernels::padded(bins_)], bins_});
  count_ = std::min(count_ + 1, kKept);
  next_start_ += kHop;
  return true;
}

void Spectra::restart(std::int64_t from) {
  count_ = 0;
  next_start_ = from;
}

std::span<const float> Spectra::frame(std::size_t age) const {
  return {&frames_[(latest_ + kKept - age) % kKept * kernels::padded(bins_)], bins_};
}

double Spectra::centre(std::size_t age) const {
  return static_cast<double>(next_start_) - static_cast<double>(age * kHop);
}

void Spectra::mean(std::size_t frames, std::span<float> out) const {
  std::ranges::fill(out, 0.0F);
  for (std::size_t age = 0; age < frames; ++age) {
    kernels::blend(out, 1, frame(age).data(), 1.0F / static_cast<float>(frames));
  }
}

}  // namespace suavity
