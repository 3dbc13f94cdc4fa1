#include "suavity/picking/pulses.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <span>

#include "suavity/picking/dither.h"
#include "suavity/picking/ownership.h"
#include "suavity/picking/steps.h"
#include "suavity/signal/envelopes.h"
#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/kernels.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

/// The least rise in power that is a pulse in the mean cycle: in all bands together, and in one.
constexpr float kLeastRise = 1.6F;
constexpr float kLeastRiseInBand = 2.5F;
/// A rise is the difference of two extremes among many, so noise makes large ones.
constexpr float kStandardErrors = 6;
/// A rise gains weight from this power of the least one, and has it all from the other.
constexpr float kDoubtfulRise = 0.8F;
constexpr float kSureRise = 1.6F;
/// The same for a step's height: 0.7 and 1.5 dB.
constexpr float kDoubtfulStep = 0.17F;
constexpr float kSureStep = 0.35F;
/// The standard errors of a band's mean that are taken off its step.
constexpr float kStepAllowance = 0.5F;
/// The bins that a step takes to rise.
constexpr double kStepRiseTime = 6;
/// Beyond 11 dB, a higher rise is timed no better.
constexpr float kClearLogRise = 2.5F;
/// Over a band's level. It keeps ripples in a silent stretch from counting as rises.
constexpr float kFloor = 0.03F;
/// A mean cycle has settled if no power in it has moved by this share, far less than any step.
constexpr float kSettled = 0.03F;
/// A band more than 30 dB below the whole sound is scaled up as if it were no fainter.
constexpr float kFaintestBand = 1e-3F;
/// Rises closer than this are one event, as they are to the paper's sixteen ranges.
constexpr double kClosest = 0.8 * kCycleBins / kCycleRanges;
/// A step this near to a pulse is the same event, and this far from it is surely another.
constexpr double kSameStep = 1.75 * kClosest;
constexpr double kOtherStep = 3 * kClosest;
/// The bins over which smoothed() spreads a sudden change.
constexpr double kMixBlur = 3;
/// A pulse with less than this share of its usual power has misfired.
constexpr float kMisfire = 0.1F;
/// How closely a clean knock is timed, in bins.
constexpr double kTimingError = 1;
/// Pulses are put on a grid only if random ones would fit it less often than this.
constexpr double kMostChanceFit = 0.15;
/// A faint pulse gains weight between these values of Student's t.
constexpr double kLeastRecurrence = 2;
constexpr double kSureRecurrence = 3.5;
/// More cycles add nothing to it, or a neighbour that strikes the same place in every third or
/// fourth would pass in the end.
constexpr int kMostRecurrenceCycles = 8;
/// It is measured over twice the rise time on each side of the pulse, within these bins.
constexpr int kNarrowestRise = 3;
constexpr int kWidestRise = 12;
/// The bins over which a step makes most of its rise, and the most jitter: half a range.
constexpr double kStepSlope = 4.5;
constexpr double kMostJitter = 0.5 * kCycleBins / kCycleRanges;

/// Rises that follow each other within 30 ms are heard as roughness: they are the beating of a
/// chord's notes, unless they start like a knock.
double beat_span(double period) { return samples_in(0.03) / period * kCycleBins; }

/// Whether a band's filter is too slow to time an event in a cycle so short.
bool is_sluggish(std::size_t band, double period) {
  return band_delays()[band] / period * kCycleBins > 0.6 * kClosest;
}

/// Noise moves the foot of a slope by its own size over the slope's steepness. What is within the
/// timing error is not dithered.
double jitter_of(double rise_time, double log_rise, double relative_variance) {
  const double bins = rise_time * std::sqrt(relative_variance) / std::max(log_rise, 1e-3);
  return std::clamp(bins - kTimingError, 0.0, kMostJitter);
}

Envelope smoothed(const Envelope& power) {
  std::array<float, kCycleBins + 4> ring;
  std::ranges::copy(power, ring.begin() + 2);
  std::copy_n(power.end() - 2, 2, ring.begin());
  std::copy_n(power.begin(), 2, ring.end() - 2);
  Envelope result;
  for (std::size_t i = 0; i < result.size(); ++i) {
    result[i] = (ring[i] + ring[i + 4] + 2 * (ring[i + 1] + ring[i + 2] + ring[i + 3])) / 8;
  }
  return result;
}

}  // namespace

void snap_to_grid(Pulses& pulses) {
  const double origin = pulses.front().place;
  const auto is_likely = [](const Pulse& pulse) { return pulse.weight > 0.5F; };
  const auto others = std::count_if(pulses.begin() + 1, pulses.end(), is_likely);
  for (int beats = 2; beats <= static_cast<int>(kCycleRanges); ++beats) {
    const double beat = 1.0 * kCycleBins / beats;
    if (std::pow(2 * kTimingError / beat, others) > kMostChanceFit) return;
    const auto off = [&](const Pulse& pulse) { return std::remainder(pulse.place - origin, beat); };
    const auto fits = [&](const Pulse& p) {
      return !is_likely(p) || std::abs(off(p)) < kTimingError;
    };
    if (!std::ranges::all_of(pulses, fits)) continue;
    for (Pulse& pulse : pulses) {
      if (is_likely(pulse)) pulse.place = bins_until(off(pulse), pulse.place);
    }
    return;
  }
}

void PulsePicker::look_at(const BandEnvelopes& power) {
  const Lanes level = mean(power);
  const float total = sum(level) + 1e-20F;
  const Lanes scale = all_lanes(1) / (level + kFaintestBand * total);
  kernels::scale_within(power, scale, HUGE_VALF, own_.data());
  shares_ = shares_ + (level * (1 / total) - shares_) * (1.0F / static_cast<float>(count_ + 1));
}

void PulsePicker::learn() {
  count_ = std::min(count_ + 1, memory_);
  const float gain = 1.0F / static_cast<float>(count_);
  slow_.count();
  latest_[next_] = own_;
  next_ = (next_ + 1) % latest_.size();
  Envelope mixed;
  Envelope usual;
  kernels::mix(own_, weights_, mixed.data());
  kernels::mix(recent_, weights_, usual.data());
  for (int bin = 0; bin < kCycleBins; ++bin) {
    mixed[bin] = (mixed[bin] - usual[bin]) / ((mixed[bin] + usual[bin]) / 2 + kFloor);
  }
  const auto [squares, relative_squares] = kernels::approach(recent_, own_.data(), gain, kFloor);
  if (count_ == 1) return;
  const float spread_gain = 1.0F / static_cast<float>(count_ - 1);
  residual_ = residual_ + (squares * (1.0F / kCycleBins) - residual_) * spread_gain;
  relative_variance_ = relative_variance_ +
                       (relative_squares * (1.0F / kCycleBins) - relative_variance_) * spread_gain;
  mixed = smoothed(mixed);
  mix_variance_ += (kernels::dot(mixed, mixed.data()) / kCycleBins - mix_variance_) * spread_gain;
}

void PulsePicker::follow_recent_mean() {
  const float gain = slow_.take_gain(memory_);
  const Lanes leeway = each_lane(
      [&](std::size_t band) { return SlowMean::leeway(relative_variance_[band], memory_); });
  for (int bin = 0; bin < kCycleBins; ++bin) {
    mean_[bin] = SlowMean::follow(mean_[bin], recent_[bin], gain, leeway);
  }
}

bool PulsePicker::has_settled() {
  follow_recent_mean();
  Lanes excess{};
  for (int bin = 0; bin < kCycleBins; ++bin) {
    const Lanes& before = last_picked_[bin];
    const Lanes move = max(mean_[bin] - before, before - mean_[bin]);
    excess = max(excess, move - (before + kFloor) * kSettled);
  }
  return sum(excess) == 0;
}

/// Wiener weights: the variance of a band's envelope that recurs, over all its variance. The small
/// terms give flat bands equal and little weight.
void PulsePicker::weigh_bands() {
  const Lanes level = mean(mean_);
  const Lanes variance =
      kernels::products(mean_, mean_.data()) * (1.0F / kCycleBins) - level * level;
  weights_ = each_lane([&](std::size_t band) {
    const float recurring =
        std::max(0.0F, variance[band] - residual_[band] / static_cast<float>(count_));
    return (recurring + 1e-4F) / (recurring + residual_[band] + 0.05F);
  });
  weights_ = weights_ * (1 / sum(weights_));
}

Envelope PulsePicker::mean_envelope(std::size_t band) const {
  Envelope result;
  if (band != kMix) {
    for (int bin = 0; bin < kCycleBins; ++bin) result[bin] = kFloor + mean_[bin][band];
    return result;
  }
  kernels::mix(mean_, weights_, result.data());
  for (float& power : result) power += kFloor;
  return smoothed(result);
}

void PulsePicker::add_candidates(std::size_t band, double period, Candidates& out) const {
  const bool mix = band == kMix;
  if (!mix && is_sluggish(band, period)) return;
  const float variance = mix ? mix_variance_ : relative_variance_[band];
  const float error = std::sqrt(variance / static_cast<float>(std::max(count_ - 1, 1)));
  const float least_log_rise =
      std::max(std::log(mix ? kLeastRise : kLeastRiseInBand), kStandardErrors * error);
  const double delay =
      (mix ? sum(band_delays() * weights_) : band_delays()[band]) / period * kCycleBins;
  const double blur =
      std::max(mix ? kMixBlur : 1.0, Envelopes::frame_length(0) / period * kCycleBins);

  const Envelope power = mean_envelope(band);
  const Onsets onsets =
      find_onsets(power, {std::exp(kDoubtfulRise * least_log_rise), blur, beat_span(period)});
  for (const Onset& onset : std::span(onsets).first(std::min(onsets.size(), kCycleRanges))) {
    // What rises by degrees is left to the steps.
    const float rise = std::min(onset.rise, sudden_rise(power, onset, blur + delay));
    const float weight = ramp(std::log(rise) / least_log_rise, kDoubtfulRise, kSureRise);
    if (weight == 0) continue;
    const double rise_time = onset.peak - onset.foot;
    const float clarity = std::min(std::log(onset.rise), kClearLogRise) / least_log_rise;
    // An event shows in several bands, at times that differ by up to their filters' delays.
    const double reach = std::max(kClosest, 2 * delay + blur);
    const double beats = onset.is_knock ? 0 : std::min(2 * kClosest, beat_span(period));
    out.push_back({.pulse = {bins_until(delay, onset.foot), rise_time + delay,
                             jitter_of(blur, std::log(rise), variance), weight},
                   .sharpness = static_cast<float>(clarity / (rise_time + 2 * delay + blur)),
                   .reach_before = std::max(reach, beats),
                   .reach_after = reach});
  }
}

Pulses PulsePicker::pick(double period) {
  follow_recent_mean();
  last_picked_ = mean_;
  weigh_bands();
  Candidates candidates;
  for (std::size_t band = 0; band <= kMix; ++band) add_candidates(band, period, candidates);
  std::ranges::sort(candidates, std::greater{}, &Candidate::sharpness);

  // Each event is timed by the band that shows it most sharply, and weighed by the surest.
  Pulses pulses;
  for (const Candidate& candidate : candidates) {
    Pulse* same = std::ranges::find_if(pulses, [&](const Pulse& other) {
      return bins_until(candidate.pulse.place - candidate.reach_before, other.place) <
             candidate.reach_before + candidate.reach_after;
    });
    if (same != pulses.end()) {
      same->weight = std::max(same->weight, candidate.pulse.weight);
    } else if (!pulses.full()) {
      pulses.push_back(candidate.pulse);
    }
  }
  for (std::size_t i = pulses.size(); i-- > 0;) {
    pulses[i].weight = std::min(pulses[i].weight, recurrence(pulses[i]));
    if (pulses[i].weight == 0) pulses.erase(&pulses[i]);
  }
  add_steps(period, pulses);
  std::ranges::partial_sort(pulses, pulses.end(), {}, &Pulse::place);
  put_strongest_first(pulses);
  return pulses;
}

void PulsePicker::add_steps(double period, Pulses& pulses) const {
  const Lanes allowance = each_lane([&](std::size_t band) {
    const float error = std::sqrt(relative_variance_[band] / static_cast<float>(count_));
    return is_sluggish(band, period) ? 1e9F : kStepAllowance * error;
  });
  const float variance = sum(relative_variance_ * weights_);
  for (const Step& step : find_steps(mean_, kFloor, allowance)) {
    Pulse pulse{bins_until(0, step.place), kStepRiseTime,
                jitter_of(kStepSlope, step.height, variance),
                ramp(step.height, kDoubtfulStep, kSureStep)};
    // A cycle starts somewhere, however flat it is.
    if (pulse.weight == 0 && !pulses.empty()) break;
    pulse.weight = std::min(pulse.weight, recurrence(pulse));
    if (pulse.weight == 0 && !pulses.empty()) continue;
    const auto distance = [&](const Pulse& other) { return bins_apart(other.place, pulse.place); };
    Pulse* nearest = std::ranges::min_element(pulses, {}, distance);
    const float apart = pulses.empty() ? 1 : ramp(distance(*nearest), kSameStep, kOtherStep);
    if (apart > 0 && !pulses.full()) {
      pulse.weight *= apart;
      pulses.push_back(pulse);
    } else if (apart == 0 && nearest->weight < pulse.weight) {
      *nearest = pulse;
    }
  }
}

/// A neighbour's knock leaves a rise in the mean too, but a faint one that few cycles have. This is
/// a weight from Student's t of the rise in the latest cycles, with the bands in the proportions
/// that it has in the mean.
float PulsePicker::recurrence(const Pulse& pulse) const {
  const auto cycles = std::min<std::size_t>(count_, latest_.size());
  if (cycles < 2) return 1;
  const auto start = static_cast<int>(std::lround(pulse.place));
  const int width = std::clamp(static_cast<int>(2 * pulse.rise_time), kNarrowestRise, kWidestRise);
  const auto rise_in = [&](const BandEnvelopes& power) {
    Lanes rise{};
    for (int i = 0; i < width; ++i) rise = rise + at(power, start + i) - at(power, start - 1 - i);
    return rise;
  };
  const Lanes usual = max(rise_in(mean_), Lanes{});
  const float loud = own_by_strength(sum(usual * shares_) / static_cast<float>(width));
  if (loud == 1) return 1;
  double total = 0;
  double squares = 0;
  for (const BandEnvelopes& cycle : std::span(latest_).first(cycles)) {
    const double rise = sum(rise_in(cycle) * usual);
    total += rise;
    squares += rise * rise;
  }
  const auto count = static_cast<double>(cycles);
  const double variance = std::max(squares - total * total / count, 1e-20) / (count - 1);
  const double t = total / count / std::sqrt(variance / std::min(count_, kMostRecurrenceCycles));
  return std::max(loud, ramp(t, kLeastRecurrence, kSureRecurrence));
}

void PulsePicker::put_strongest_first(Pulses& pulses) const {
  const auto strength = [&](const Pulse& pulse) {
    const auto first = static_cast<int>(std::lround(pulse.place));
    const int bins =
        std::max<int>(kCycleBins / kCycleRanges, static_cast<int>(pulse.rise_time) + 2);
    float highest = 0;
    for (int bin = first; bin < first + bins; ++bin) {
      highest = std::max(highest, sum((at(mean_, bin) + at(mean_, bin + 1)) * shares_));
    }
    return highest * pulse.weight;
  };
  std::ranges::rotate(pulses, std::ranges::max_element(pulses, {}, strength));
}

bool PulsePicker::sounds(const Pulse& pulse) const {
  Lanes usual{};
  Lanes now{};
  const auto last = static_cast<int>(pulse.place + pulse.rise_time + kClosest);
  for (auto bin = static_cast<int>(pulse.place); bin <= last; ++bin) {
    usual = usual + at(mean_, bin);
    now = now + at(own_, bin);
  }
  return sum(now * usual) > kMisfire * sum(usual * usual);
}

}  // namespace suavity
