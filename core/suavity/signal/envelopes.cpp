#include "suavity/signal/envelopes.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "suavity/signal/rate.h"

namespace suavity {
namespace {

constexpr std::array<double, kLanes + 1> kEdgesHz{50, 180, 400, 750, 1300, 2100, 3200, 5000, 8000};
/// Two biquads in series pass 1/1.55 of the band that one does.
constexpr double kWidening = 1.55;
/// Each level holds 0.85 s or a dozen cycles, whichever is more.
constexpr std::size_t kFinestFrames = 2048;
constexpr std::size_t kOtherFrames = 1024;

kernels::FilterBank design_bank() {
  kernels::FilterBank bank;
  for (std::size_t band = 0; band < kLanes; ++band) {
    const double low = std::tan(std::numbers::pi * kEdgesHz[band] / kAnalysisRateHz);
    const double high = std::tan(std::numbers::pi * kEdgesHz[band + 1] / kAnalysisRateHz);
    const double width = kWidening * (high - low);
    const double scale = 1 + width + low * high;
    bank.feedback1[band] = static_cast<float>(2 * (1 - low * high) / scale);
    bank.feedback2[band] = static_cast<float>(-(1 - width + low * high) / scale);
    // The slope stands in for the quadrature signal, so that a tone's power does not ripple.
    const double gain = std::pow(width / scale, 4) / (2 * kernels::kFrameSamples);
    const double slope = 2 * std::sin(2 * std::atan(std::sqrt(low * high)));
    bank.output_gain[band] = static_cast<float>(gain);
    bank.slope_gain[band] = static_cast<float>(gain / (slope * slope));
  }
  return bank;
}

}  // namespace

Envelopes::Envelopes(double coarsest_frame)
    : bank_(design_bank()), scratch_(kBlock / kernels::kFrameSamples + 4) {
  do {
    levels_.emplace_back(levels_.empty() ? kFinestFrames : kOtherFrames);
  } while (frame_length(levels_.size() - 1) < coarsest_frame);
}

void Envelopes::append(std::span<const float> sound) {
  kernels::band_powers(bank_, sound.data(), levels_[0].extend(kBlock / kernels::kFrameSamples));

  for (std::size_t level = 1; level < levels_.size(); ++level) {
    const std::int64_t first = levels_[level].end();
    const auto count = static_cast<std::size_t>(levels_[level - 1].end() / 2 - first);
    if (count == 0) break;
    const Lanes* finer = levels_[level - 1].view(2 * first - 1, {scratch_.data(), 2 * count + 1});
    kernels::halve(finer, levels_[level].extend(count));
  }
}

std::size_t Envelopes::level_for(double step) const {
  const int level = std::ilogb(step * std::numbers::sqrt2 / kernels::kFrameSamples);
  return std::min<std::size_t>(std::max(level, 0), levels_.size() - 1);
}

double Envelopes::begin(double step) const {
  const std::size_t level = level_for(step);
  return static_cast<double>(levels_[level].begin()) * frame_length(level);
}

double Envelopes::end(double step) const {
  const std::size_t level = level_for(step);
  return static_cast<double>(levels_[level].end()) * frame_length(level);
}

void Envelopes::sample(double from, double step, std::span<Lanes> out) const {
  const std::size_t level = level_for(step);
  const double start = from / frame_length(level);
  const double first = std::floor(start);
  const auto stride = static_cast<float>(std::min(step / frame_length(level), 2.0));
  std::array<Lanes, 2 * kMostPoints + 3> room;
  const auto needed = static_cast<std::size_t>(stride * static_cast<float>(out.size())) + 3;
  const Lanes* frames =
      levels_[level].view(static_cast<std::int64_t>(first), {room.data(), needed});
  kernels::interpolate(frames, static_cast<float>(start - first), stride, out);
}

const Lanes& band_delays() {
  static const Lanes delays = each_lane([](std::size_t band) {
    return static_cast<float>(samples_in(0.25 / (kEdgesHz[band + 1] - kEdgesHz[band])));
  });
  return delays;
}

void compress(std::span<Lanes> frames) {
  constexpr float kShareOfBand = 0.05F;
  constexpr float kShareOfAll = 2e-4F;
  const Lanes power = mean(frames);
  const float least = kShareOfAll * sum(power) + 1e-12F;
  kernels::log2_above(
      frames, each_lane([&](std::size_t band) { return kShareOfBand * power[band] + least; }));
}

}  // namespace suavity
