#include "suavity/cycle/autocorrelation.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "suavity/signal/envelopes.h"
#include "suavity/signal/fft.h"

namespace suavity {
namespace {

/// What a correlation tells, in nats a value. The floor keeps a near-perfect band from
/// outweighing the others.
Lanes information(const Lanes& correlation) {
  constexpr float kFloor = 0.04F;
  const Lanes r = min(max(correlation, Lanes{}), all_lanes(1));
  Lanes unexplained = r * r * (kFloor - 1) + 1;
  kernels::log2_above({&unexplained, 1}, Lanes{});
  return unexplained * (-std::numbers::ln2_v<float> / 2);
}

}  // namespace

Autocorrelation::Autocorrelation(std::size_t most_frames) : buffer_(most_frames + kMostLags) {}

bool Autocorrelation::compute(const History<Lanes>& history, const Stretch& stretch) {
  frames_ = {buffer_.data(), stretch.frames};
  history.read(stretch.first, frames_);

  const float quiet = 0.003F * sum(mean(frames_));
  const auto start = std::ranges::find_if(frames_, [&](const Lanes& f) { return sum(f) > quiet; });
  const auto skipped = static_cast<std::size_t>(start - frames_.begin());
  if (frames_.size() - skipped < stretch.longest_lag) return false;
  frames_ = frames_.subspan(skipped);

  compress(frames_);
  if (stretch.smoothed) smooth();
  remove_trend(std::min(stretch.longest_lag, frames_.size()));
  normalise();
  correlate(stretch.longest_lag + 8);
  count_freedom(stretch.longest_lag / 4);
  return true;
}

void Autocorrelation::smooth() {
  Lanes before = frames_.front();
  for (std::size_t t = 0; t + 1 < frames_.size(); ++t) {
    const Lanes here = frames_[t];
    frames_[t] = (before + frames_[t + 1]) * 0.25F + here * 0.5F;
    before = here;
  }
}

/// Takes out a moving mean of `span` frames.
void Autocorrelation::remove_trend(std::size_t span) {
  const std::span<Lanes> frames = frames_;
  const float share = 1.0F / static_cast<float>(span);
  // Each frame is changed half a span late, just after the mean has let go of it.
  std::array<Lanes, kMostLags> trend;
  Lanes moving = mean(frames.first(span));
  const std::size_t delay = span / 2 + 1;
  std::fill_n(trend.begin(), delay, moving);
  const Lanes first = moving;
  Lanes rises{};
  Lanes squares{};
  std::size_t t = 0;
  for (std::size_t slot = 0; t + span < frames.size(); ++t) {
    moving = moving + (frames[t + span] - frames[t]) * share;
    frames[t] = frames[t] - trend[slot];
    trend[slot] = moving;
    if (++slot == delay) slot = 0;
    rises = rises + (moving - first);
    squares = squares + (moving - first) * (moving - first);
  }
  const float step = 1.0F / static_cast<float>(t + 1);
  trend_variance_ = (squares - rises * rises * step) * step;
  for (const std::size_t last = t; t < frames.size(); ++t) {
    frames[t] = frames[t] - (t < last + delay ? trend[t % delay] : moving);
  }
}

void Autocorrelation::normalise() {
  // A steady band is not scaled up to the size of the rest, and one bang does not drown them.
  constexpr float kLeastVariance = 0.01F;
  constexpr float kLimit = 3;
  variance_ =
      kernels::products(frames_, frames_.data()) * (1.0F / static_cast<float>(frames_.size()));
  const Lanes scale =
      each_lane([&](std::size_t band) { return 1 / std::sqrt(variance_[band] + kLeastVariance); });
  kernels::scale_within(frames_, scale, kLimit);
}

void Autocorrelation::correlate(std::size_t lags) {
  const std::size_t count = frames_.size();
  std::fill_n(frames_.data() + count, lags, Lanes{});
  kernels::lagged_products(frames_, frames_.data(), {correlation_.data(), lags});
  const float least = 0.02F * static_cast<float>(count);
  Lanes energies = correlation_[0] * 2;
  for (std::size_t lag = 1; lag < std::min(lags, count); ++lag) {
    energies = energies - frames_[count - lag] * frames_[count - lag] -
               frames_[lag - 1] * frames_[lag - 1];
    Lanes& r = correlation_[lag];
    r = r * 2 / (energies + least);
  }
}

/// Bartlett's formula: smoothness in time and likeness between bands both make chance
/// correlations larger.
void Autocorrelation::count_freedom(std::size_t lags) {
  Lanes smoothness = all_lanes(1);
  for (std::size_t lag = 1; lag <= lags; ++lag) {
    smoothness = smoothness + correlation_[lag] * correlation_[lag] * 2;
  }
  std::array<Lanes, kLanes> shared{};
  const std::size_t stride = frames_.size() / 96 | 1;
  for (std::size_t t = 0; t < frames_.size(); t += stride) {
    const Lanes frame = frames_[t];
#pragma GCC unroll 8
    for (std::size_t band = 0; band < kLanes; ++band) {
      shared[band] = shared[band] + frame * frames_[t][band];
    }
  }
  const Lanes own = each_lane([&](std::size_t band) { return 1 / (shared[band][band] + 1e-3F); });
  freedom_ = each_lane([&](std::size_t band) {
    const float likeness = sum(shared[band] * shared[band] * own) * own[band];
    return 1 / (smoothness[band] * std::max(likeness, 1.0F));
  });
}

Autocorrelation::Peaks Autocorrelation::peaks(double longest_lag) const {
  const auto strength = [&](std::size_t lag) {
    const Lanes& r = correlation_[lag];
    return sum(freedom_ * r * max(r, r * -1));
  };
  Peaks found;
  float before = strength(1);
  float here = strength(2);
  for (std::size_t lag = 2; static_cast<double>(lag) < longest_lag + 1; ++lag) {
    const float after = strength(lag + 1);
    if (here > std::max(0.0F, before) && here >= after) {
      // Each band's correlation is read off its parabola, where their sum is highest.
      const Lanes& left = correlation_[lag - 1];
      const Lanes& middle = correlation_[lag];
      const Lanes& right = correlation_[lag + 1];
      const Lanes weights = middle * freedom_;
      const auto offset = static_cast<float>(
          vertex(sum(left * weights), sum(middle * weights), sum(right * weights)));
      const Lanes top = middle + (right - left) * (offset / 2) +
                        (right + left - middle * 2) * (offset * offset / 2);
      found.push_back({static_cast<double>(lag) + offset, top, sum(freedom_ * information(top))});
    }
    before = here;
    here = after;
  }
  return found;
}

Autocorrelation::Quality Autocorrelation::quality(const Peak& peak) const {
  constexpr float kDecibelsAnOctave = 3.0103F;
  constexpr std::size_t kAside = 3;
  Lanes weights = freedom_ * information(peak.correlation);
  weights = weights * (1 / (sum(weights) + 1e-12F));
  const auto lag = std::max(static_cast<std::size_t>(std::lround(peak.lag)), kAside + 1);

  Quality result;
  result.correlation = sum(weights * peak.correlation);
  result.depth_db =
      kDecibelsAnOctave * std::sqrt(std::max(0.0F, sum(weights * peak.correlation * variance_)));
  result.swell_db = kDecibelsAnOctave * std::sqrt(std::max(0.0F, sum(weights * trend_variance_)));
  Lanes sorted = peak.correlation;
  std::ranges::partial_sort(sorted, sorted.begin() + kLanes / 2, std::greater{});
  result.breadth = (sorted[0] + sorted[1] + sorted[2] + sorted[3]) / 4;
  result.persistence = persistence(lag, weights) / (result.correlation + 1e-9F);
  const Lanes repeating = (correlation_[lag - kAside] + correlation_[lag + kAside]) * 0.5F;
  result.wander =
      sum(weights * (correlation_[kAside] - repeating)) / (1 - result.correlation + 1e-6F);
  return result;
}

/// A few chance coincidences, as of crackles, leave the other parts with nothing. Among a few
/// slow cycles, one part may be spoilt by a splice.
float Autocorrelation::persistence(std::size_t lag, const Lanes& weights) const {
  constexpr std::size_t kMostParts = 6;
  const std::size_t overlap = frames_.size() - lag;
  const std::size_t parts = std::clamp<std::size_t>(overlap / lag, 2, kMostParts);
  BoundedVector<float, kMostParts> correlations;
  for (std::size_t part = 0; part < parts; ++part) {
    const auto early = frames_.subspan(part * overlap / parts, overlap / parts);
    const auto late = std::span(early.data() + lag, early.size());
    const float energy = sum(
        weights * (kernels::products(early, early.data()) + kernels::products(late, late.data())));
    correlations.push_back(2 * sum(weights * kernels::products(early, late.data())) /
                           (energy + 1e-9F));
  }
  std::ranges::partial_sort(correlations, correlations.begin() + 2);
  return correlations[parts < 4 || overlap > 12 * lag ? 0 : 1];
}

}  // namespace suavity
