#include "suavity/cycle/autocorrelation.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "suavity/signal/envelopes.h"
#include "suavity/signal/fft.h"
#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/kernels.h"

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

Autocorrelation::Autocorrelation(const RecentSound& sound, std::size_t most_frames)
    : sound_(sound), buffer_(most_frames + kMostLags) {
  arrived_.reserve(most_frames);
}

std::size_t Autocorrelation::frames_since(std::size_t level, double since) const {
  const auto first = static_cast<std::int64_t>(std::ceil(since / Envelopes::frame_length(level)));
  return static_cast<std::size_t>(
      std::max<std::int64_t>(sound_.envelopes().level(level).end() - first, 0));
}

bool Autocorrelation::compute(const Stretch& stretch) {
  constexpr float kQuietShare = 0.003F;
  const History<Lanes>& history = sound_.envelopes().level(stretch.level);
  frames_ = {buffer_.data(), stretch.frames};
  history.read(history.end() - std::ssize(frames_), frames_);

  power_ = mean(frames_);
  const float quiet = kQuietShare * sum(power_);
  const auto start = std::ranges::find_if(frames_, [&](const Lanes& f) { return sum(f) > quiet; });
  frames_ = frames_.subspan(static_cast<std::size_t>(start - frames_.begin()));
  if (frames_.size() < stretch.longest_lag) return false;
  find_lost_frames(stretch.level);

  if (stretch.linear) {
    scale_to_mean_power();
  } else {
    compress(frames_);
  }
  if (stretch.cancelled_lag > 0) cancel(stretch.cancelled_lag);
  fill_lost_frames();
  if (stretch.smoothed) smooth();
  remove_trend(std::min(stretch.longest_lag, frames_.size()));
  normalise();
  correlate(stretch.longest_lag + 8);
  allow_for_lost_frames(stretch.longest_lag + 8);
  count_freedom(stretch.longest_lag / 4);
  return true;
}

void Autocorrelation::find_lost_frames(std::size_t level) {
  const double frame = Envelopes::frame_length(level);
  const auto count = static_cast<double>(frames_.size());
  const double first = static_cast<double>(sound_.envelopes().level(level).end()) - count;
  arrived_.clear();
  sound_.dropouts().within(first * frame, (first + count) * frame, [&](double from, double to) {
    arrived_.resize(frames_.size(), 1);
    // A frame is a mean over about its length to either side.
    const auto place = [&](double at) { return std::lround(std::clamp(at - first, 0.0, count)); };
    std::fill(arrived_.begin() + place(from / frame - 1), arrived_.begin() + place(to / frame + 1),
              0.0F);
  });
}

/// So that normalise() takes a band for steady if it swings by less than 0.3 % of all the power.
void Autocorrelation::scale_to_mean_power() {
  const float scale = 30 / (sum(power_) + 1e-30F);
  for (Lanes& frame : frames_) frame = frame * scale;
}

void Autocorrelation::cancel(double lag) {
  const auto whole = static_cast<std::size_t>(lag);
  const auto part = static_cast<float>(lag - static_cast<double>(whole));
  for (std::size_t t = frames_.size(); t-- > whole + 1;) {
    frames_[t] = frames_[t] - frames_[t - whole] * (1 - part) - frames_[t - whole - 1] * part;
    if (!arrived_.empty()) arrived_[t] *= arrived_[t - whole] * arrived_[t - whole - 1];
  }
  std::fill_n(frames_.begin(), whole + 1, Lanes{});
}

/// With the mean of the others, which correlates with nothing. Otherwise losses that come at
/// regular times would be a cycle.
void Autocorrelation::fill_lost_frames() {
  if (arrived_.empty()) return;
  Lanes total{};
  float count = 1e-6F;
  for (std::size_t t = 0; t < frames_.size(); ++t) {
    total = total + frames_[t] * arrived_[t];
    count += arrived_[t];
  }
  for (std::size_t t = 0; t < frames_.size(); ++t) {
    if (arrived_[t] == 0) frames_[t] = total * (1 / count);
  }
}

/// Scales each lag's correlation up for the pairs of frames of which one was lost.
void Autocorrelation::allow_for_lost_frames(std::size_t lags) {
  constexpr float kMostGain = 1.5F;
  if (arrived_.empty()) return;
  const std::span<const float> arrived = arrived_;
  float singles = 2 * kernels::dot(arrived, arrived.data());
  for (std::size_t lag = 1; lag < std::min(lags, arrived.size()); ++lag) {
    singles -= arrived[lag - 1] + arrived[arrived.size() - lag];
    const float pairs = kernels::dot(arrived.subspan(lag), arrived.data());
    const float gain = std::min(singles / (2 * pairs + 1e-6F), kMostGain);
    correlation_[lag] = min(correlation_[lag] * gain, all_lanes(1));
  }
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
  kernels::scale_within(frames_, scale, kLimit, frames_.data());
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
    if (here > std::max(0.0F, before) && here >= after)
      found.push_back(peak_at(lag, freedom_ * correlation_[lag]));
    before = here;
    here = after;
  }
  return found;
}

/// Each band's correlation is read off its parabola, where their weighted sum is highest.
Autocorrelation::Peak Autocorrelation::peak_at(std::size_t lag, const Lanes& weights) const {
  const Lanes& left = correlation_[lag - 1];
  const Lanes& middle = correlation_[lag];
  const Lanes& right = correlation_[lag + 1];
  const auto offset =
      static_cast<float>(vertex(sum(left * weights), sum(middle * weights), sum(right * weights)));
  const Lanes top =
      middle + (right - left) * (offset / 2) + (right + left - middle * 2) * (offset * offset / 2);
  return {static_cast<double>(lag) + offset, top, sum(freedom_ * information(top))};
}

std::optional<Autocorrelation::Peak> Autocorrelation::loudest_peak(double shortest_lag,
                                                                   double longest_lag) const {
  const Lanes swinging = power_ * min(variance_, all_lanes(1)) * (1 / (sum(power_) + 1e-30F));
  const Lanes weights = swinging * swinging;
  const auto height = [&](std::size_t lag) { return sum(weights * correlation_[lag]); };
  std::size_t best = 0;
  for (auto lag = static_cast<std::size_t>(shortest_lag); static_cast<double>(lag) < longest_lag;
       ++lag) {
    const bool is_peak =
        height(lag) > std::max(0.0F, height(lag - 1)) && height(lag) >= height(lag + 1);
    if (is_peak && (best == 0 || height(lag) > height(best))) best = lag;
  }
  if (best == 0) return std::nullopt;
  return peak_at(best, weights);
}

double Autocorrelation::loudest_lag_near(double lag) const {
  const auto covariance = [&](std::size_t at) { return sum(correlation_[at] * variance_); };
  auto top = static_cast<std::size_t>(std::lround(lag));
  for (int step = 0; step < 5; ++step) {
    if (covariance(top + 1) > covariance(top)) {
      ++top;
    } else if (top > 2 && covariance(top - 1) > covariance(top)) {
      --top;
    }
  }
  return static_cast<double>(top) +
         vertex(covariance(top - 1), covariance(top), covariance(top + 1));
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
    float pairs = 1;
    if (has_lost_frames()) {
      const auto arrived = std::span(arrived_).subspan(part * overlap / parts, early.size());
      pairs = kernels::dot(arrived, arrived.data() + lag) / static_cast<float>(early.size());
      if (pairs < 0.5F) continue;
    }
    const float energy = sum(
        weights * (kernels::products(early, early.data()) + kernels::products(late, late.data())));
    correlations.push_back(2 * sum(weights * kernels::products(early, late.data())) /
                           (energy * std::sqrt(pairs) + 1e-9F));
  }
  if (correlations.empty()) return 0;
  std::ranges::partial_sort(correlations, correlations.end());
  return correlations[correlations.size() < 4 || overlap > 12 * lag ? 0 : 1];
}

}  // namespace suavity
