#include "suavity/picking/ownership.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "suavity/picking/dither.h"
#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// A note 12 dB below the whole sound may be anyone's. One within 7 dB is part of what is heard.
constexpr float kFaint = 0.063F;
constexpr float kLoud = 0.2F;
/// A hum's long frames measure a steady line more closely: from 14.5 to 10 dB.
constexpr float kFaintLine = 0.0355F;
constexpr float kLoudLine = 0.1F;
/// In spectra: few enough to keep up with a neighbour that starts.
constexpr int kBackgroundMemory = 12;
/// A note is struck if it stands 2 to 5 dB above the background.
constexpr float kLeastAttack = 1.6F;
constexpr float kSureAttack = 3.2F;
/// One that is 25 to 18 dB below its chord, or less, must also die down by 10 to 15 dB.
constexpr float kLeastShare = 0.003F;
constexpr float kSureShare = 0.016F;
constexpr float kLeastDecay = 10;
constexpr float kSureDecay = 30;
/// Below this many steps of resolution, a window that short does not pass a line whole.
constexpr double kLowestStep = 1.5;
/// How well a line's frequency is read from a frame, and the fundamental as a share of itself.
constexpr double kLineErrorHz = 1;
constexpr double kFundamentalError = 0.001;

}  // namespace

void Background::learn(const ChordSpectrum& spectrum, float level) {
  if (spectrum.fft_size != axis_.fft_size()) {
    axis_ = CellAxis(spectrum);
    count_ = 0;
  }
  oversampling_ = spectrum.oversampling;
  count_ = std::min(count_ + 1, kBackgroundMemory);
  Cells own;
  axis_.gather(spectrum.power, spectrum.power_gain() / level, own);
  const float gain = 1.0F / static_cast<float>(count_);
  kernels::blend({mean_.data(), axis_.size()}, 1 - gain, own.data(), gain);
}

float Background::power_at(double frequency_hz) const {
  if (axis_.size() < 3 || frequency_hz < kLowestStep * oversampling_ * axis_.bin_hz()) {
    return std::numeric_limits<float>::infinity();
  }
  const std::size_t cell = axis_.cell_at(frequency_hz);
  return axis_.power_around(mean_, cell) * axis_.line_gain(cell, oversampling_);
}

float own_by_strength(float strength) { return log_ramp(strength, kFaint, kLoud); }

bool is_loud(float strength) { return strength >= kLoud; }

float own_in_knock(const NotePeak& peak, float before, float after) {
  const auto above = [&](float background) { return peak.steady_power / (background + 1e-30F); };
  // A note may ring to the end of its chord, or follow a chord too short to show it missing.
  const float struck = log_ramp(above(std::min(before, after)), kLeastAttack, kSureAttack);
  // A neighbour that knocks nearly in step looks struck for many cycles, but seldom by much.
  float credible = log_ramp(peak.share, kLeastShare, kSureShare);
  if (credible < struck)
    credible = std::max(credible, log_ramp(above(after), kLeastDecay, kSureDecay));
  if (std::min(struck, credible) == 1) return 1;
  return std::max(own_by_strength(peak.strength), std::min(struck, credible));
}

float own_in_hum(const NotePeak& peak, double note_hz, double spacing_hz) {
  const double order_hz = std::max(1.0, std::round(note_hz / spacing_hz)) * spacing_hz;
  const double error_hz = kLineErrorHz + kFundamentalError * note_hz;
  return std::max({own_by_strength(peak.strength),
                   log_ramp(peak.steady_power, kFaintLine, kLoudLine),
                   ramp(std::abs(note_hz - order_hz), 2 * error_hz, error_hz)});
}

}  // namespace suavity
