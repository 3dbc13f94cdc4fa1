#include "suavity/cycle/envelope_follower.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/fft.h"
#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

constexpr int kCyclesRemembered = 16;
/// The periods of sound after a mark that it takes to find the next, and that do if no more comes.
constexpr double kFullLook = 1.35;
constexpr double kShortLook = 0.95;
/// A knock rises within this many bins of the pattern.
constexpr int kRiseBins = 3;
/// A mark that is this many bins from where it was due is matched again, or in the whole cycle. A
/// match often lies on a half bin exactly, where rounding would decide.
constexpr double kBinsToMatchAgain = 1.49;
constexpr double kBinsToMatchAll = 5.49;
/// A cycle counts if it matches at least this share as well as usual.
constexpr float kShareOfUsual = 0.55F;
constexpr float kShareOfUsualAfterJump = 0.75F;
constexpr float kUsualGain = 0.15F;
/// With more of its cycle in a dropout, a mark is not looked for.
constexpr double kMostLost = 0.4;
/// A change of the period by this share a cycle blurs what a search sees, for so many cycles.
constexpr double kSteepTrend = 0.012;
constexpr int kCyclesToSettle = 4;
/// A dropped tool rings for about this long.
constexpr double kPatience = samples_in(1);
constexpr double kPatienceCycles = 3;

}  // namespace

bool EnvelopeFollower::start(const Repetition& repetition, bool ending,
                             std::vector<CycleSpan>& cycles) {
  period_ = repetition.period;
  since_ = std::max(repetition.since, envelopes_.begin(period_ / kBins));
  const double end = envelopes_.end(period_ / kBins);
  if (repetition.has_neighbour && repetition.power.total() > 0) {
    emphasis_ = max(repetition.power.bands * (1 / repetition.power.total()), all_lanes(0.01F));
    masks_neighbour_ = true;
  }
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
  while (has_next(kShortLook)) step(false, cycles);
  if (cycles.size() > before && cycles[before].start < first + period_) {
    first = cycles[before].start;
  }
  period_ = cycles.size() > before ? cycles[before].length : repetition.period;
  period_ = (period_ + repetition.period) / 2;
  cycles.resize(before);
  rewind(first);
  advance(ending, cycles);

  const auto found = static_cast<double>(cycles.size() - before);
  const double possible = (end - since_) * (1 - dropouts_.share(since_, end)) / period_;
  if (found >= (ending ? 3 : 2) && found + 2 >= possible / 2 && doubt() < 0.5) return true;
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

/// How much higher the pattern is in the few bins from this one than in those before it.
float EnvelopeFollower::rise_at(int bin) const {
  Lanes rise{};
  for (int i = 0; i < kRiseBins; ++i) {
    rise = rise + mean_[(bin + i) % kBins] - mean_[(bin + kBins - 1 - i) % kBins];
  }
  return sum(rise);
}

/// Where in the pattern, as a share of it, the steepest rise begins.
double EnvelopeFollower::strongest_rise() const {
  int best = 0;
  float steepest = 0;
  for (int bin = 0; bin < kBins; ++bin) {
    if (const float rise = rise_at(bin); rise > steepest) {
      steepest = rise;
      best = bin;
    }
  }
  return static_cast<double>((best + kBins - 1) % kBins) / kBins;
}

int EnvelopeFollower::even_knocks() const {
  constexpr float kLeastShareOfSteepest = 0.35F;
  constexpr double kToleranceBins = 2;
  std::array<float, kBins> rises;
  for (int bin = 0; bin < kBins; ++bin) rises[bin] = rise_at(bin);
  std::ranges::rotate(rises, std::ranges::max_element(rises));
  // A knock is a run of steep bins, placed at its steepest.
  const float least = kLeastShareOfSteepest * rises[0];
  BoundedVector<int, kBins> knocks{0};
  for (int bin = 1; bin < kBins; ++bin) {
    if (rises[bin] <= least) continue;
    if (rises[bin - 1] <= least) knocks.push_back(bin);
    if (rises[bin] > rises[knocks.back()]) knocks.back() = bin;
  }
  if (knocks.size() > 1 && rises.back() > least) knocks.erase(&knocks.back());
  const auto count = static_cast<int>(knocks.size());
  for (int i = 0; i < count; ++i) {
    if (std::abs(knocks[i] - static_cast<double>(i * kBins) / count) > kToleranceBins) return 0;
  }
  return count;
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
  unsettled_cycles_ = 0;
}

/// A speed ramp changes a slow machine's period more from one cycle to the next.
double EnvelopeFollower::reach() const { return std::min(0.1 + 0.06 * seconds_in(period_), 0.2); }

void EnvelopeFollower::advance(bool ending, std::vector<CycleSpan>& cycles) {
  while (has_next(ending ? kShortLook : kFullLook)) step(ending, cycles);
}

bool EnvelopeFollower::has_next(double periods) const {
  return last_mark_ + periods * period_ <= envelopes_.end(period_ / kBins);
}

double EnvelopeFollower::doubt() const {
  if (misses_ == 0) return 0;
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
  if (masks_neighbour_) {
    const Lanes floor = mean(pattern) + 0.05F * sum(mean(pattern));
    for (Lanes& bin : pattern) bin = bin + floor;
  }
  compress(pattern);
  // What was lost reads as the mean pattern has it, and so neither moves the mark nor is learnt.
  std::array<bool, kBins> lost{};
  const double from = mark + first * step;
  dropouts_.within(from, from + period_, [&](double gap_from, double gap_to) {
    for (auto bin = static_cast<int>((gap_from - from) / step); bin * step < gap_to - from; ++bin) {
      lost[(bin + first + 2 * kBins) % kBins] = true;
    }
  });
  const auto arrived = std::ranges::count(lost, false);
  if (arrived < kBins) {
    Lanes above{};
    for (int bin = 0; bin < kBins; ++bin) {
      if (!lost[bin])
        above = above + (pattern[bin] - mean_[bin]) * (1.0F / static_cast<float>(arrived));
    }
    for (int bin = 0; bin < kBins; ++bin) {
      if (lost[bin]) pattern[bin] = mean_[bin] + above;
    }
  }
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
  const bool at_edge = std::abs(near.mark - due) > kBinsToMatchAll * period_ / kBins;
  if (!at_edge && near.correlation > 0.8F * usual_correlation_) return near;
  const Match far = best_within(kBins / 2);
  return !far.jumped || at_edge || far.correlation > near.correlation + 0.2F * usual_correlation_
             ? far
             : near;
}

void EnvelopeFollower::step(bool ending, std::vector<CycleSpan>& cycles) {
  const double due = last_mark_ + period_;
  const double lost = dropouts_.share(due - period_ / 2, due + period_ / 2);
  if (lost > kMostLost) {
    miss(due, false);
    return;
  }
  Pattern pattern;
  observe(due, period_, pattern);
  Match found = match(due, pattern);
  if (std::abs(found.mark - due) > 0.3 * period_ / kBins) {
    // Look again from the mark, with the half before it stretched to the length that it had.
    const bool stretched = last_mark_seen_ && !found.jumped;
    observe(found.mark, stretched ? found.mark - last_mark_ : period_, pattern);
    if (std::abs(found.mark - due) > kBinsToMatchAgain * period_ / kBins) {
      const Match closer = match(found.mark, pattern);
      if (std::abs(closer.mark - found.mark) < 0.05 * period_) {
        found = {closer.mark, closer.correlation, found.jumped};
      }
    }
  }

  // The sound is cut off somewhere in its last block, and that click can pass for the rise.
  const bool at_cut =
      ending && due + kRiseBins * period_ / kBins + kBlock > envelopes_.end(period_ / kBins);
  if (at_cut && std::abs(found.mark - due) > largest_likely_error() * period_) found.mark = due;

  const float needed = (found.jumped ? kShareOfUsualAfterJump : kShareOfUsual) * usual_correlation_;
  if (found.correlation < std::max(needed, least_correlation_) || (lost > 0 && found.jumped)) {
    // The stretch that a new lock reaches back over may start before the machine does.
    miss(due, lost == 0 && (hits_ > 0 || due > since_ + kPatience + 3 * period_));
    return;
  }

  if (last_mark_seen_ && !found.jumped) {
    cycles.push_back({last_mark_, found.mark - last_mark_, std::min(found.correlation, 1.0F)});
    correct_period((found.mark - due) / period_);
    misses_ = std::max(0.0, misses_ - 1);
    ++hits_;
  } else if (found.jumped && hits_ > 0) {
    ++misses_;
  }
  hits_ = std::min(hits_, 1 << 20);
  usual_correlation_ += kUsualGain * (found.correlation - usual_correlation_);
  last_mark_ = found.mark;
  last_mark_seen_ = true;
  absorb(pattern);
}

/// Carries on as if the mark had come when it was due.
void EnvelopeFollower::miss(double due, bool counts) {
  last_mark_ = due;
  last_mark_seen_ = false;
  trend_ /= 2;
  if (counts) ++misses_;
}

/// In foreseeing a mark, as a share of the period.
double EnvelopeFollower::largest_likely_error() const {
  return 4 * scatter_ + 0.05 * seconds_in(period_);
}

/// The loop filter, for a mark that came late by this share of the period. A slow machine can
/// change more from one cycle to the next, so it gets a higher gain. An outlier is clipped.
void EnvelopeFollower::correct_period(double error) {
  const double seconds = seconds_in(period_);
  const double gain = std::min(0.25 + 0.4 * seconds, 0.8);
  const double limit = largest_likely_error();
  const double trusted = std::clamp(error, -limit, limit);
  trend_ = 0.9 * trend_ + gain * gain / 3 * trusted;
  period_ *= 1 + gain * trusted + trend_;
  scatter_ = std::sqrt(0.8 * scatter_ * scatter_ + 0.2 * error * error) + 1e-4;
  unsettled_cycles_ =
      std::abs(trend_) > kSteepTrend ? kCyclesToSettle : std::max(0, unsettled_cycles_ - 1);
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
    return emphasis_[band] * variance[band] / ((variance[band] + 0.3F * noise) * noise);
  });
  for (int bin = 0; bin < kBins; ++bin)
    weighted_[bin] = weighted_[bin + kBins] = mean_[bin] * weights_;
  mean_energy_ = sum(weights_ * variance) * kBins;
}

}  // namespace suavity
