#include "suavity/cycle/envelope_search.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/fft.h"
#include "suavity/signal/rate.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {
namespace {

/// A period must last this long, which is longer than a syllable, and for this many cycles.
constexpr double kPersistence = samples_in(0.7);
constexpr double kFewestCycles = 2.85;
constexpr std::size_t kFramesAtSlowLevels = 320;
constexpr double kDecibelsAnOctave = 3.0103;

/// What a correlation tells, in nats a value. The floor keeps a near-perfect band from
/// outweighing the others.
Lanes information(const Lanes& correlation) {
  constexpr float kFloor = 0.04F;
  Lanes unexplained = each_lane([&](std::size_t band) {
    const float r = std::clamp(correlation[band], 0.0F, 1.0F);
    return 1 - (1 - kFloor) * r * r;
  });
  kernels::log2_above({&unexplained, 1}, {});
  return unexplained * -0.3466F;
}

}  // namespace

EnvelopeSearch::EnvelopeSearch(PeriodRange range)
    : range_(range),
      buffer_(static_cast<std::size_t>(kPersistence / Envelopes::frame_length(0)) + 1 + kLags),
      trend_(buffer_.size()) {}

std::optional<Repetition> EnvelopeSearch::find(const Envelopes& envelopes, double begin) {
  std::optional<Repetition> best;
  double deepest_db = 0;
  for (std::size_t level = 0; level < envelopes.levels(); ++level) {
    const std::optional<Repetition> found = search_level(envelopes, level, begin);
    if (!found) continue;
    // A slow, shallow swell on top of a machine's knocks is not its cycle.
    if (found->depth_db > 0.4 * deepest_db) best = found;
    deepest_db = std::max(deepest_db, found->depth_db);
  }
  return best;
}

std::optional<Repetition> EnvelopeSearch::search_level(const Envelopes& envelopes,
                                                       std::size_t level, double begin) {
  const double frame = Envelopes::frame_length(level);
  const double shortest_lag = level == 0 ? 6 : kLongestLag / 2 - 2;
  if (shortest_lag * frame > range_.longest || (kLongestLag + 2) * frame < range_.shortest) {
    return std::nullopt;
  }
  const auto persistent = static_cast<std::size_t>(kPersistence / frame);
  const History<Lanes>& history = envelopes.level(level);
  const auto first = static_cast<std::int64_t>(std::ceil(begin / frame));
  const auto least = std::max<double>(persistent, kFewestCycles * shortest_lag);
  if (static_cast<double>(history.end() - first) < least) return std::nullopt;
  if (!prepare(history, first, std::max(persistent, kFramesAtSlowLevels))) return std::nullopt;
  correlate();

  std::array<float, kLags> strength{};
  for (std::size_t lag = 1; lag < kLags; ++lag) {
    const Lanes& r = correlation_[lag];
    strength[lag] =
        sum(each_lane([&](std::size_t b) { return freedom_[b] * r[b] * std::abs(r[b]); }));
  }
  BoundedVector<Peak, kLags> peaks;
  const Peak* best = nullptr;
  const double longest_lag = std::min<double>(kLongestLag + 3, frames_.size() / kFewestCycles);
  for (std::size_t lag = 2; static_cast<double>(lag) < longest_lag + 1; ++lag) {
    if (strength[lag] <= std::max(0.0F, strength[lag - 1]) || strength[lag] < strength[lag + 1]) {
      continue;
    }
    peaks.push_back(peak_at(lag));
    Peak& peak = peaks.back();
    peak.lag += vertex(strength[lag - 1], strength[lag], strength[lag + 1]);
    if (peak.lag >= shortest_lag && range_.contains(peak.lag * frame) &&
        (best == nullptr || peak.evidence > best->evidence)) {
      best = &peak;
    }
  }
  if (best == nullptr) return std::nullopt;

  const Peak* chosen = best;
  bool is_multiple = false;
  float rival = 0;
  const auto overlap = static_cast<float>(static_cast<double>(frames_.size()) - best->lag);
  for (const Peak& peak : peaks) {
    if (peak.lag > 0.88 * best->lag) break;
    if (range_.contains(peak.lag * frame)) rival = std::max(rival, peak.evidence);
    const float loss = (best->evidence - peak.evidence) * overlap;
    if (peak.evidence < 0.8F * best->evidence && loss > 3 * std::sqrt(best->evidence * overlap)) {
      continue;
    }
    if (peak.evidence < 0.4F * best->evidence) continue;
    if (!range_.contains(peak.lag * frame)) {
      is_multiple = true;
    } else if (chosen == best) {
      chosen = &peak;
    }
  }

  const Lanes weights = freedom_ * information(chosen->correlation);
  const float weight = sum(weights) + 1e-12F;
  const float correlation = sum(weights * chosen->correlation) / weight;
  const double depth_db =
      kDecibelsAnOctave *
      std::sqrt(std::max(0.0F, sum(weights * chosen->correlation * variance_)) / weight);
  const float evidence = chosen->evidence * overlap;
  const float lasting = persistence(*chosen);
  Lanes sorted = chosen->correlation;
  std::ranges::partial_sort(sorted, sorted.begin() + 4, std::greater{});
  const float broad = (sorted[0] + sorted[1] + sorted[2] + sorted[3]) / 4;
  const auto at = static_cast<std::size_t>(std::lround(chosen->lag));
  const float smooth =
      at < 4 ? 0
             : sum(weights *
                   (correlation_[3] - (correlation_[at - 3] + correlation_[at + 3]) * 0.5F)) /
                   (weight * (1 - correlation) + 1e-9F);
  const bool good =
      chosen->lag >= shortest_lag && depth_db > 0.3 && lasting > 0.55F &&
      (evidence > 28 || (evidence > 7 && broad > 0.5F && (smooth < 0.4F || correlation > 0.8F)));
  if (!good) return std::nullopt;
  const double since = static_cast<double>(history.end() - std::ssize(frames_)) * frame;
  return Repetition{chosen->lag * frame, since, correlation, depth_db, is_multiple};
}

/// Reads the latest frames, and makes each band a series of mean 0 and variance about 1.
bool EnvelopeSearch::prepare(const History<Lanes>& history, std::int64_t begin,
                             std::size_t wanted) {
  frames_ = {buffer_.data(), std::min<std::size_t>(wanted, history.end() - begin)};
  history.read(history.end() - std::ssize(frames_), frames_);

  // The quiet before a machine starts is not part of its sound.
  const float quiet = 0.003F * sum(mean(frames_));
  const auto start = std::ranges::find_if(frames_, [&](const Lanes& f) { return sum(f) > quiet; });
  const auto skipped = static_cast<std::size_t>(start - frames_.begin());
  if (skipped > frames_.size() / 2) return false;
  frames_ = frames_.subspan(skipped);

  compress(frames_);
  remove_trend();

  // Steady bands are not scaled up to the size of the rest.
  constexpr float kLeastVariance = 0.01F;
  constexpr float kLimit = 3;
  variance_ = products(frames_, frames_.data()) * (1.0F / static_cast<float>(frames_.size()));
  const Lanes scale =
      each_lane([&](std::size_t band) { return 1 / std::sqrt(variance_[band] + kLeastVariance); });
  for (Lanes& frame : frames_) {
    frame = each_lane([&](std::size_t band) {
      const float value = frame[band] * scale[band];
      return value < -kLimit ? -kLimit : value > kLimit ? kLimit : value;
    });
  }
  std::fill_n(frames_.data() + frames_.size(), kLags, Lanes{});
  return true;
}

/// Takes out a moving mean as long as the longest period sought.
void EnvelopeSearch::remove_trend() {
  const std::size_t count = frames_.size();
  const std::size_t span = std::min(count, kLongestLag + 1);
  Lanes moving = mean(frames_.first(span));
  for (std::size_t t = 0; t < count; ++t) {
    if (t > span / 2 && t - span / 2 + span <= count) {
      const std::size_t leaving = t - span / 2 - 1;
      moving = moving + (frames_[leaving + span] - frames_[leaving]) * (1.0F / span);
    }
    trend_[t] = moving;
  }
  for (std::size_t t = 0; t < count; ++t) frames_[t] = frames_[t] - trend_[t];
}

void EnvelopeSearch::correlate() {
  const std::size_t count = frames_.size();
  kernels::lagged_products(frames_, frames_.data(), correlation_);
  const Lanes energy = correlation_[0];
  const float least = 0.02F * static_cast<float>(count);
  Lanes head = energy;
  Lanes tail = energy;
  for (std::size_t lag = 1; lag < kLags && lag < count; ++lag) {
    head = head - frames_[count - lag] * frames_[count - lag];
    tail = tail - frames_[lag - 1] * frames_[lag - 1];
    Lanes& r = correlation_[lag];
    r = each_lane([&](std::size_t b) { return 2 * r[b] / (head[b] + tail[b] + least); });
  }

  // Bartlett's formula: smoothness in time and likeness between bands both make chance
  // correlations larger.
  Lanes smoothness = each_lane([](std::size_t) { return 1.0F; });
  for (std::size_t lag = 1; lag <= kLongestLag / 4; ++lag) {
    smoothness = smoothness + correlation_[lag] * correlation_[lag] * 2;
  }
  std::array<Lanes, kLanes> shared{};
  const std::size_t stride = std::max<std::size_t>(1, count / 256);
  for (std::size_t t = 0; t < count; t += stride) {
    for (std::size_t band = 0; band < kLanes; ++band) {
      shared[band] = shared[band] + frames_[t] * frames_[t][band];
    }
  }
  const Lanes own = each_lane([&](std::size_t band) { return 1 / (shared[band][band] + 1e-3F); });
  freedom_ = each_lane([&](std::size_t band) {
    const float likeness = sum(shared[band] * shared[band] * own) * own[band];
    return 1 / (smoothness[band] * std::max(likeness, 1.0F));
  });
}

/// A peak at a whole lag, with each band's correlation read off the top of its parabola.
EnvelopeSearch::Peak EnvelopeSearch::peak_at(std::size_t lag) const {
  const Lanes& before = correlation_[lag - 1];
  const Lanes& at = correlation_[lag];
  const Lanes& after = correlation_[lag + 1];
  const auto offset = static_cast<float>(
      vertex(sum(before * at * freedom_), sum(at * at * freedom_), sum(after * at * freedom_)));
  const Lanes top =
      at + (after - before) * (offset / 2) + (after + before - at * 2) * (offset * offset / 2);
  return {static_cast<double>(lag), top, sum(freedom_ * information(top))};
}

/// How well the poorer stretches repeat, as a share of how well all of it does. A few chance
/// coincidences, as of crackles, leave the other stretches with nothing.
float EnvelopeSearch::persistence(const Peak& peak) const {
  const auto lag = static_cast<std::size_t>(std::lround(peak.lag));
  const std::size_t overlap = frames_.size() - lag;
  const std::size_t parts = std::clamp<std::size_t>(overlap / lag, 2, 6);
  const Lanes weights = freedom_ * information(peak.correlation);
  BoundedVector<float, 6> correlations;
  for (std::size_t part = 0; part < parts; ++part) {
    const auto early = frames_.subspan(part * overlap / parts, overlap / parts);
    const auto late = std::span(early.data() + lag, early.size());
    const float energy =
        sum(weights * (products(early, early.data()) + products(late, late.data())));
    correlations.push_back(2 * sum(weights * products(early, late.data())) / (energy + 1e-9F));
  }
  std::ranges::partial_sort(correlations, correlations.begin() + 2);
  return correlations[parts < 4 || overlap > 12 * lag ? 0 : 1] * sum(weights) /
         (sum(weights * peak.correlation) + 1e-9F);
}

}  // namespace suavity
