#include "suavity/cycle/envelope_follower.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/fft.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

constexpr int kCyclesRemembered = 16;
/// A cycle counts if it matches at least this share as well as usual.
constexpr float kShareOfUsual = 0.55F;
/// A dropped tool rings for about this long.
constexpr double kPatience = samples_in(1);
constexpr double kPatienceCycles = 3;

}  // namespace

bool EnvelopeFollower::start(const Repetition& repetition, bool ending,
                             std::vector<CycleSpan>& cycles) {
  period_ = repetition.period;
  since_ = std::max(repetition.since, envelopes_.begin(period_ / kBins));
  const double end = envelopes_.end(period_ / kBins);
  learn_pattern(end);

  // The cycles start just before the strongest pulse, unless that would leave too few.
  const double rise = strongest_rise();
  const double earliest = since_ - 0.04 * period_;
  double first = earliest + std::fmod(end + rise * period_ - earliest, period_);
  double phase = rise;
  if (end - first < 3 * period_) {
    first = since_;
    phase = 1 - std::fmod(end - since_, period_) / period_;
  }
  rotate_pattern(static_cast<int>(std::lround(phase * kBins)) % kBins);

  // The first pass sharpens the pattern, and tells how well a cycle can be expected to match.
  const std::size_t before = cycles.size();
  usual_correlation_ = repetition.correlation;
  least_correlation_ = 0.5F * repetition.correlation;
  rewind(first);
  advance(true, cycles);
  if (cycles.size() > before && cycles[before].start < first + period_) {
    first = cycles[before].start;
  }
  period_ = cycles.size() > before ? cycles[before].length : repetition.period;
  period_ = (period_ + repetition.period) / 2;
  cycles.resize(before);
  rewind(first);
  advance(ending, cycles);

  const auto found = static_cast<double>(cycles.size() - before);
  if (found >= (ending ? 3 : 2) && found + 2 >= 0.5 * (end - since_) / period_ && doubt() < 0.5) {
    return true;
  }
  cycles.resize(before);
  return false;
}

/// The mean of the last few periods before `end`.
void EnvelopeFollower::learn_pattern(double end) {
  const int count =
      std::clamp(static_cast<int>((end - since_) / period_), 1, period_ < samples_in(0.1) ? 6 : 3);
  absorbed_ = 0;
  residual_ = Lanes{};
  for (int back = 0; back < count; ++back) {
    Pattern pattern;
    observe(end - back * period_, period_, pattern);
    absorb(pattern);
  }
}

/// Where in the pattern, as a share of it, the steepest rise begins.
double EnvelopeFollower::strongest_rise() const {
  constexpr int kSpan = 3;
  int best = 0;
  float steepest = 0;
  for (int bin = 0; bin < kBins; ++bin) {
    Lanes rise{};
    for (int i = 0; i < kSpan; ++i) {
      rise = rise + mean_[(bin + i) % kBins] - mean_[(bin + kBins - 1 - i) % kBins];
    }
    if (sum(rise) > steepest) {
      steepest = sum(rise);
      best = bin;
    }
  }
  return static_cast<double>((best + kBins - 1) % kBins) / kBins;
}

void EnvelopeFollower::rotate_pattern(int bins) {
  std::ranges::rotate(mean_, mean_.begin() + bins);
  weigh();
}

void EnvelopeFollower::rewind(double mark) {
  last_mark_ = mark - period_;
  last_mark_seen_ = false;
  trend_ = 0;
  scatter_ = 0.02;
  misses_ = 0;
  hits_ = 0;
}

/// A speed ramp changes a slow machine's period more from one cycle to the next.
double EnvelopeFollower::reach() const { return std::min(0.1 + 0.06 * seconds_in(period_), 0.2); }

void EnvelopeFollower::advance(bool ending, std::vector<CycleSpan>& cycles) {
  while (last_mark_ + period_ * (ending ? 0.95 : 1.35) <= envelopes_.end(period_ / kBins)) {
    step(cycles);
  }
}

double EnvelopeFollower::doubt() const {
  // A lock that is only just made has not earned as much patience.
  const double patience = std::max(kPatienceCycles, std::min(kPatience / period_, hits_ / 4.0));
  return misses_ / patience;
}

bool EnvelopeFollower::differs_after(double samples, Margin margin) const {
  const auto shift = static_cast<int>(std::lround(std::fmod(samples / period_, 1.0) * kBins));
  std::array<Lanes, 3> sums;
  kernels::lagged_products(mean_, &weighted_[std::clamp(shift - 1, 0, kBins - 3)], sums);
  const float rising = sum(sums[2] - sums[0]);
  const double likeness =
      sum(sums[1]) + rising / 4 * vertex(sum(sums[0]), sum(sums[1]), sum(sums[2]));
  // Noise and misfires at random leave their traces in the mean too.
  const double chance = sum(weights_ * residual_) * kBins /
                        static_cast<float>(std::clamp(hits_, 1, 2 * kCyclesRemembered));
  return mean_energy_ - likeness > margin.share * mean_energy_ + margin.chances * chance;
}

/// One period around `mark` as a circle that starts at the mark: log power less its mean. At
/// either end of the sound, the period is taken from the side that there is.
void EnvelopeFollower::observe(double mark, double period_before, Pattern& pattern) const {
  const double step = period_ / kBins;
  // A mark on the very edge still needs the bins before it, to show the rise that it is placed by.
  const double earliest = std::min(std::ceil((since_ - mark) / step + 1), -2.0);
  const double latest = std::floor((envelopes_.end(step) - mark) / step) - kBins;
  const int first = static_cast<int>(
      std::clamp(std::min(std::max(-kBins / 2.0, earliest), latest), -1.5 * kBins, 0.0));
  const int before = std::clamp(-first, 0, kBins);
  const double step_before = period_before / kBins;
  Pattern in_order;
  envelopes_.sample(mark + first * step_before, step_before, std::span(in_order).first(before));
  envelopes_.sample(mark, step, std::span(in_order).subspan(before));
  std::ranges::rotate_copy(in_order, in_order.begin() + (2 * kBins - first) % kBins,
                           pattern.begin());
  compress(pattern);
  const Lanes level = mean(pattern);
  for (Lanes& bin : pattern) bin = bin - level;
}

EnvelopeFollower::Match EnvelopeFollower::match(double due, const Pattern& pattern) const {
  const float energy = sum(weights_ * kernels::products(pattern, pattern.data()));
  const float scale = 1 / std::sqrt(energy * mean_energy_ + 1e-12F);

  // Entry n is for a mark that comes `most - n` bins late.
  std::array<Lanes, kBins> products_by_shift;
  const auto best_within = [&](int most) {
    const int count = std::min(2 * most + 2, kBins);
    const std::span<Lanes> sums(products_by_shift.data(), count);
    // Two runs, since the doubled pattern holds the shifts on one side of zero only.
    kernels::lagged_products(pattern, &weighted_[kBins - most], sums.first(most));
    kernels::lagged_products(pattern, weighted_.data(), sums.subspan(most));
    int best = most;
    float best_score = -2;
    for (int n = 1; n + 1 < count; ++n) {
      // Of nearly equal peaks, as ripple makes, the one nearest to where the mark was due.
      const float score = sum(sums[n]) * scale -
                          0.004F * usual_correlation_ * static_cast<float>(std::abs(n - most));
      if (score > best_score) {
        best_score = score;
        best = n;
      }
    }
    const double late =
        most - best - vertex(sum(sums[best - 1]), sum(sums[best]), sum(sums[best + 1]));
    return Match{due + late * period_ / kBins, sum(sums[best]) * scale,
                 std::abs(late) > reach() * kBins};
  };

  const Match near = best_within(8);
  const bool at_edge = std::abs(near.mark - due) > 5.5 * period_ / kBins;
  if (!at_edge && near.correlation > 0.8F * usual_correlation_) return near;
  const Match far = best_within(kBins / 2);
  return !far.jumped || at_edge || far.correlation > near.correlation + 0.2F * usual_correlation_
             ? far
             : near;
}

void EnvelopeFollower::step(std::vector<CycleSpan>& cycles) {
  const double due = last_mark_ + period_;
  Pattern pattern;
  observe(due, period_, pattern);
  Match found = match(due, pattern);
  if (std::abs(found.mark - due) > 0.3 * period_ / kBins) {
    // Look again from the mark, with the half before it stretched to the length that it had.
    const bool stretched = last_mark_seen_ && !found.jumped;
    observe(found.mark, stretched ? found.mark - last_mark_ : period_, pattern);
    if (std::abs(found.mark - due) > 1.5 * period_ / kBins) {
      const Match closer = match(found.mark, pattern);
      if (std::abs(closer.mark - found.mark) < 0.05 * period_) {
        found = {closer.mark, closer.correlation, found.jumped};
      }
    }
  }

  const float needed = (found.jumped ? 0.75F : kShareOfUsual) * usual_correlation_;
  if (found.correlation < std::max(needed, least_correlation_)) {
    last_mark_ = due;
    last_mark_seen_ = false;
    trend_ /= 2;
    if (hits_ > 0 || due > since_ + kPatience + 3 * period_) ++misses_;
    return;
  }

  if (last_mark_seen_ && !found.jumped) {
    const double error = (found.mark - due) / period_;
    cycles.push_back({last_mark_, found.mark - last_mark_, std::min(found.correlation, 1.0F)});
    const double gain = std::min(0.25 + 0.4 * seconds_in(period_), 0.8);
    const double trusted = std::clamp(error, -4 * scatter_ - 0.05 * seconds_in(period_),
                                      4 * scatter_ + 0.05 * seconds_in(period_));
    trend_ = 0.9 * trend_ + gain * gain / 3 * trusted;
    period_ *= 1 + gain * trusted + trend_;
    scatter_ = std::sqrt(0.8 * scatter_ * scatter_ + 0.2 * error * error) + 1e-4;
    misses_ = std::max(0.0, misses_ - 1);
    ++hits_;
  } else if (found.jumped && hits_ > 0) {
    ++misses_;
  }
  hits_ = std::min(hits_, 1 << 20);
  usual_correlation_ += 0.15F * (found.correlation - usual_correlation_);
  last_mark_ = found.mark;
  last_mark_seen_ = true;
  absorb(pattern);
}

void EnvelopeFollower::absorb(const Pattern& pattern) {
  absorbed_ = std::min(absorbed_ + 1, kCyclesRemembered);
  const float gain = 1.0F / static_cast<float>(absorbed_);
  Lanes squares{};
  for (int bin = 0; bin < kBins; ++bin) {
    const Lanes difference = pattern[bin] - mean_[bin];
    squares = squares + difference * difference;
    mean_[bin] = mean_[bin] + difference * gain;
  }
  if (absorbed_ > 1) {
    residual_ = residual_ + (squares * (1.0F / kBins) - residual_) * (1.0F / (absorbed_ - 1));
  }
  weigh();
}

/// A matched filter: a band counts by how much of it repeats, over the variance of the rest.
void EnvelopeFollower::weigh() {
  const Lanes variance = kernels::products(mean_, mean_.data()) * (1.0F / kBins);
  weights_ = each_lane([&](std::size_t band) {
    const float noise = residual_[band] + 0.05F * variance[band] + 0.01F;
    return variance[band] / ((variance[band] + 0.3F * noise) * noise);
  });
  for (int bin = 0; bin < kBins; ++bin)
    weighted_[bin] = weighted_[bin + kBins] = mean_[bin] * weights_;
  mean_energy_ = sum(weights_ * variance) * kBins;
}

}  // namespace suavity
