#include "suavity/picking/pulses.h"

#include <algorithm>
#include <cmath>

#include "suavity/signal/rate.h"

namespace suavity {
namespace {

/// The least rise in power that is a pulse in the mean cycle, and in a single one. The second is
/// higher, so that a pulse on the margin counts in few cycles and the score does not jump with it.
constexpr float kLeastRise = 1.6F;
constexpr float kLeastOwnRise = 2;
constexpr float kStandardErrors = 4;
/// Swells that follow each other faster than this are heard as roughness: they are the beating
/// of a chord's notes, unless they start like a knock.
constexpr double kBeatSpan = samples_in(0.03);

template <typename Circle>
const auto& at(const Circle& circle, int bin) {
  return circle[static_cast<unsigned>(bin) % kCycleBins];
}

float highest(const Envelope& power, int from, int to) {
  float peak = 0;
  for (int bin = from; bin <= to; ++bin) peak = std::max(peak, at(power, bin));
  return peak;
}

/// Going from `from` towards `to`, where the power first falls below `level`.
double crossing(const Envelope& power, int from, int to, float level) {
  const int step = to > from ? 1 : -1;
  for (int bin = from; bin != to; bin += step) {
    const float here = at(power, bin);
    const float next = at(power, bin + step);
    if (next < level && here >= level) return bin + step * double{(here - level) / (here - next)};
  }
  return to;
}

/// In a quiet stretch the lowest point wanders, so the foot is a quarter of the way up the rise.
float foot_level(float trough, float peak) { return trough + 0.25F * (peak - trough); }

/// All rises by `ratio` or more that follow a fall as large, starting with the highest.
BoundedVector<Pulse, kCycleBins> swells(const Envelope& power, float ratio) {
  const int top = static_cast<int>(std::ranges::max_element(power) - power.begin());
  BoundedVector<Pulse, kCycleBins> found;
  int trough = top;
  int peak = top;
  bool rising = false;
  for (int bin = top + 1; bin <= top + kCycleBins; ++bin) {
    const float value = at(power, bin);
    if (!rising && value <= at(power, trough)) trough = bin;
    if (!rising && value > ratio * at(power, trough)) {
      rising = true;
      peak = bin;
    }
    if (rising && value > at(power, peak)) peak = bin;
    if (rising && value * ratio < at(power, peak)) {
      found.push_back({0, trough, peak});
      rising = false;
      trough = bin;
    }
  }
  found.push_back({0, trough, top + kCycleBins});
  found.back().trough -= kCycleBins;
  found.back().peak -= kCycleBins;
  std::ranges::rotate(found, found.end() - 1);
  for (Pulse& pulse : found) {
    const float level = foot_level(at(power, pulse.trough), at(power, pulse.peak));
    pulse.foot = crossing(power, pulse.peak, pulse.trough, level);
  }
  return found;
}

Pulses within_cycle(Pulses pulses) {
  for (Pulse& pulse : pulses) {
    const int turns = kCycleBins * static_cast<int>(std::floor(pulse.foot / kCycleBins));
    pulse = {pulse.foot - turns, pulse.trough - turns, pulse.peak - turns};
  }
  return pulses;
}

/// Each band over its mean. Bands far below the rest stay small.
BandEnvelopes levelled(const BandEnvelopes& power) {
  const Lanes level = mean(power);
  const float least = 1e-3F * sum(level) + 1e-20F;
  const Lanes scale = each_lane([&](std::size_t band) { return 1 / (level[band] + least); });
  BandEnvelopes result;
  for (int bin = 0; bin < kCycleBins; ++bin) result[bin] = power[bin] * scale;
  return result;
}

Envelope mix(const BandEnvelopes& bands, const Lanes& weights) {
  Envelope result;
  // The floor keeps ripples in a silent stretch from counting as rises.
  for (int bin = 0; bin < kCycleBins; ++bin) result[bin] = sum(bands[bin] * weights) + 0.02F;
  return result;
}

}  // namespace

Pulses literal_pulses(const Envelope& power) {
  constexpr int kRanges = kCycleRanges;
  constexpr int kWidth = kCycleBins / kRanges;
  const auto range_sum = [&](int range) {
    float total = 0;
    for (int i = 0; i < kWidth; ++i) total += at(power, range * kWidth + i);
    return total;
  };
  std::array<bool, kCycleBins> marked{};
  for (int range = 0; range < kRanges; ++range) {
    if (range_sum(range) > range_sum(range - 1) || range_sum(range + 1) <= range_sum(range))
      continue;
    int lowest = range * kWidth;
    for (int bin = (range - 1) * kWidth; bin < (range + 2) * kWidth; ++bin) {
      if (at(power, bin) < at(power, lowest)) lowest = bin;
    }
    marked[(lowest + kCycleBins) % kCycleBins] = true;
  }
  Pulses pulses;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    if (marked[bin]) pulses.push_back({static_cast<double>(bin), bin, bin});
  }
  if (pulses.empty()) pulses.push_back({});
  return pulses;
}

void PulsePicker::learn(const BandEnvelopes& power) {
  const BandEnvelopes own = levelled(power);
  count_ = std::min(count_ + 1, memory_);
  const float gain = 1.0F / static_cast<float>(count_);
  Lanes squares{};
  float relative_squares = 0;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    const Lanes difference = own[bin] - mean_[bin];
    const float relative =
        sum(difference * weights_) / (sum((own[bin] + mean_[bin]) * weights_) / 2 + 0.02F);
    relative_squares += relative * relative;
    squares = squares + difference * difference;
    mean_[bin] = mean_[bin] + difference * gain;
  }
  if (count_ == 1) return;
  const float spread_gain = 1.0F / static_cast<float>(count_ - 1);
  residual_ = residual_ + (squares * (1.0F / kCycleBins) - residual_) * spread_gain;
  relative_variance_ += (relative_squares / kCycleBins - relative_variance_) * spread_gain;
}

Pulses PulsePicker::pick(double period) {
  const float share_of_noise = 1.0F / static_cast<float>(std::max(count_, 1));
  const Lanes level = mean(mean_);
  const Lanes variance = products(mean_, mean_.data()) * (1.0F / kCycleBins) - level * level;
  weights_ = each_lane([&](std::size_t band) {
    const float recurring = std::max(0.0F, variance[band] - share_of_noise * residual_[band]);
    return (recurring + 1e-4F) / (recurring + residual_[band] + 0.05F);
  });
  weights_ = weights_ * (1 / sum(weights_));

  const Envelope envelope = mix(mean_, weights_);
  const float threshold = std::max(
      kLeastRise, std::exp(kStandardErrors * std::sqrt(relative_variance_ * share_of_noise)));
  // A pulse that has been picked may weaken a little before it is dropped.
  const float holding = std::pow(threshold, 0.75F);
  const auto candidates = swells(envelope, holding);

  Pulses pulses{candidates.front()};
  for (std::size_t i = 1; i < candidates.size() && !pulses.full(); ++i) {
    const Pulse& pulse = candidates[i];
    const int next_trough =
        i + 1 < candidates.size() ? candidates[i + 1].trough : candidates[0].trough + kCycleBins;
    const bool held = at(held_, static_cast<int>(pulse.foot + kCycleBins));
    constexpr double kClosest = 0.6 * kCycleBins / kCycleRanges;
    if (pulse.foot - pulses.back().foot >= kClosest &&
        pulses.front().foot + kCycleBins - pulse.foot >= kClosest &&
        is_event(envelope, pulse, pulses.back(), next_trough, period, held ? holding : threshold)) {
      pulses.push_back(pulse);
    }
  }

  held_ = {};
  for (const Pulse& pulse : pulses) {
    for (int bin = -2; bin <= 2; ++bin) {
      held_[(static_cast<int>(pulse.foot + kCycleBins) + bin + kCycleBins) % kCycleBins] = true;
    }
  }
  return within_cycle(pulses);
}

/// Whether a swell is an event of its own, or the previous event's chord still ringing.
bool PulsePicker::is_event(const Envelope& mean, const Pulse& pulse, const Pulse& previous,
                           int next_trough, double period, float threshold) const {
  const float peak = at(mean, pulse.peak);
  const auto look_back = [&](double bins) {
    return std::min(pulse.trough,
                    static_cast<int>(std::ceil(std::max(previous.foot, pulse.foot - bins))));
  };
  const double tail = 0.4 * (pulse.foot - previous.foot);
  if (peak < threshold * highest(mean, look_back(tail), pulse.trough)) return false;

  // Beating never lifts a band above its earlier beats, since the chord is dying away.
  const int from = look_back(std::max(tail, kBeatSpan / period * kCycleBins));
  if (peak >= threshold * highest(mean, from, pulse.trough)) return true;
  for (std::size_t band = 0; band < kLanes; ++band) {
    float before = 0;
    float after = 0;
    for (int bin = from; bin <= pulse.peak + 1; ++bin) {
      float& side = bin <= pulse.trough ? before : after;
      side = std::max(side, at(mean_, bin)[band]);
    }
    if ((after - 1.5F * threshold * before) * weights_[band] > 0.05F * peak) return true;
  }

  // A beat falls as fast as it rose; a knock does not.
  const float level = std::sqrt(peak * std::max(at(mean, pulse.trough), at(mean, next_trough)));
  const double rise = pulse.peak - crossing(mean, pulse.peak, pulse.trough, level);
  const double fall = crossing(mean, pulse.peak, next_trough, level) - pulse.peak;
  return fall > 1.6 * rise + 0.5;
}

Envelope PulsePicker::combine(const BandEnvelopes& power) const {
  return mix(levelled(power), weights_);
}

double PulsePicker::place(const Pulse& pulse, const Envelope& own) {
  constexpr int kReach = 2;
  const int near = static_cast<int>(pulse.foot);
  const float trough = (at(own, pulse.trough - 1) + at(own, pulse.trough)) / 2;
  const float level = foot_level(trough, highest(own, near, pulse.peak + 1));
  for (int bin = std::max(near - kReach, pulse.trough - 1); bin <= near + kReach; ++bin) {
    if (at(own, bin) < level && at(own, bin + 1) >= level)
      return crossing(own, bin + 1, bin, level);
  }
  return pulse.foot;
}

bool PulsePicker::sounds(const Pulse& pulse, const Envelope& own) {
  return at(own, pulse.peak) + at(own, pulse.peak + 1) >
         kLeastOwnRise * (at(own, pulse.trough - 1) + at(own, pulse.trough));
}

}  // namespace suavity
