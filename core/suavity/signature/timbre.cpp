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
/// Of a block of 21 ms. Less is bridged well enough.
constexpr double kHoleShare = 0.25;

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

TimbreMeter::TimbreMeter(int sample_rate_hz, RecentSound& sound)
    : sound_(sound),
      fine_(sample_rate_hz, sound.spectra().bins()),
      interval_(sound.spectra().bins()),
      whole_(sound.spectra().bins()) {}

void TimbreMeter::add_source(std::span<const float> block, double lost_share) {
  if (lost_share == 0) fine_.add_source(block, sound_.fft());
  // The block has yet to pass the resampler.
  if (lost_share > kHoleShare) hole_end_ = sound_.now() + 4 * kBlock;
}

void TimbreMeter::add_frame() {
  const std::span<const float> frame = sound_.spectra().frame(0);
  kernels::blend(interval_, 1, frame.data(), 1);
  ++interval_frames_;
  const BandPowers& bands = recent_[frames_++ % kRecentFrames] = third_octaves(frame);
  if (sound_.now() - Spectra::kFrameLength < hole_end_) {
    fine_.skip_frame();
  } else {
    fine_.add_frame(sound_, bands);
  }
}

void TimbreMeter::restart() {
  close_interval();
  recent_ = {};
  frames_ = 0;
  tones_.clear();
  fine_.restart();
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
  return Timbre{shares_db(bands), tones_, fine_.recent()};
}

std::optional<Timbre> TimbreMeter::whole() const {
  const std::size_t frames = whole_frames_ + interval_frames_;
  if (frames == 0) return std::nullopt;
  std::vector<float> mean(whole_.size());
  for (std::size_t bin = 0; bin < mean.size(); ++bin) {
    mean[bin] = static_cast<float>((whole_[bin] + interval_[bin]) / static_cast<double>(frames));
  }
  return Timbre{shares_db(third_octaves(mean)),
                frames >= kFramesForTones ? prominent_tones(mean, Spectra::kBinHz) : Tones{},
                fine_.whole()};
}

}  // namespace suavity
