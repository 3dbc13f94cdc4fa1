#include "suavity/signature/timbre.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "suavity/signal/kernels.h"
#include "suavity/signal/spectra.h"
#include "suavity/tones/lines.h"

namespace suavity {
namespace {

/// In fewer frames than this, noise has peaks that look like tones.
constexpr std::size_t kFramesForTones = 4;

}  // namespace

BandPowers third_octaves(std::span<const float> power) {
  static const auto edges = [] {
    std::array<double, kSignatureBands + 1> bins{};
    for (std::size_t band = 0; band < bins.size(); ++band) {
      bins[band] = band_centre_hz(band) * std::pow(10.0, -0.05) / Spectra::kBinHz;
    }
    return bins;
  }();
  BandPowers bands{};
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    bands[band] = power_between(power, edges[band], edges[band + 1]);
  }
  return bands;
}

std::array<float, kSignatureBands> shares_db(const BandPowers& bands) {
  const double total = std::accumulate(bands.begin(), bands.end(), 1e-30);
  std::array<float, kSignatureBands> result{};
  std::ranges::transform(bands, result.begin(), [&](double power) {
    return std::max(static_cast<float>(10 * std::log10(power / total + 1e-30)), kSignatureFloorDb);
  });
  return result;
}

void TimbreMeter::add(std::span<const float> frame) {
  kernels::blend(interval_, 1, frame.data(), 1);
  ++interval_frames_;
  recent_[frames_++ % kRecentFrames] = third_octaves(frame);
}

void TimbreMeter::restart() {
  close_interval();
  recent_ = {};
  frames_ = 0;
  tones_.clear();
}

void TimbreMeter::close_interval() {
  if (interval_frames_ == 0) return;
  for (std::size_t bin = 0; bin < whole_.size(); ++bin) whole_[bin] += interval_[bin];
  whole_frames_ += interval_frames_;
  std::ranges::fill(interval_, 0.0F);
  interval_frames_ = 0;
}

std::optional<Timbre> TimbreMeter::take_interval() {
  if (frames_ == 0) return std::nullopt;
  BandPowers bands{};
  if (interval_frames_ >= kRecentFrames) {
    bands = third_octaves(interval_);
  } else {
    for (const BandPowers& frame : recent_) {
      for (std::size_t band = 0; band < kSignatureBands; ++band) bands[band] += frame[band];
    }
  }
  if (interval_frames_ >= kFramesForTones) {
    tones_ = prominent_tones(interval_, Spectra::kBinHz);
    close_interval();
  }
  return Timbre{shares_db(bands), tones_};
}

std::optional<Timbre> TimbreMeter::whole() const {
  const std::size_t frames = whole_frames_ + interval_frames_;
  if (frames == 0) return std::nullopt;
  std::vector<float> mean(whole_.size());
  for (std::size_t bin = 0; bin < mean.size(); ++bin) {
    mean[bin] = static_cast<float>((whole_[bin] + interval_[bin]) / static_cast<double>(frames));
  }
  return Timbre{shares_db(third_octaves(mean)),
                frames >= kFramesForTones ? prominent_tones(mean, Spectra::kBinHz) : Tones{}};
}

}  // namespace suavity
