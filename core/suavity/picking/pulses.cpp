#include "suavity/picking/pulses.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "suavity/signal/envelopes.h"
#include "suavity/signal/rate.h"

namespace suavity {
namespace {

/// The least rise in power that is a pulse in the mean cycle: in all bands together, and in one.
constexpr float kLeastRise = 1.6F;
constexpr float kLeastRiseInBand = 2.5F;
/// A rise is the difference of two extremes among many, so noise makes large ones.
constexpr float kStandardErrors = 6;
/// A rise starts to count at this power of the least, and counts in every cycle from the other.
constexpr float kDoubtfulRise = 0.8F;
constexpr float kSureRise = 1.6F;
/// The same for a surge's height: 0.7 and 2.2 dB.
constexpr float kDoubtfulSurge = 0.17F;
constexpr float kSureSurge = 0.5F;
/// Keeps ripples in a silent stretch from counting as rises.
constexpr float kFloor = 0.03F;
/// Swells that follow each other faster than this are heard as roughness: they are the beating
/// of a chord's notes, unless they start like a knock.
double beat_span(double period) { return samples_in(0.03) / period * kCycleBins; }

/// Rises closer than this are one event, as they are to the paper's sixteen ranges.
constexpr double kClosest = 0.8 * kCycleBins / kCycleRanges;

/// Whether a band's filter is too slow to time an event in a cycle so short.
bool is_sluggish(std::size_t band, double period) {
  return band_delays()[band] / period * kCycleBins > 0.6 * kClosest;
}

double share_between(double value, double none, double all) {
  return std::clamp((value - none) / (all - none), 0.0, 1.0);
}

constexpr double kMixBlur = 3;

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

void PulsePicker::look_at(const BandEnvelopes& power) {
  // Bands far below the rest stay small.
  const Lanes level = mean(power);
  const float total = sum(level) + 1e-20F;
  const Lanes scale =
      each_lane([&](std::size_t band) { return 1 / (level[band] + 1e-3F * total); });
  for (int bin = 0; bin < kCycleBins; ++bin) own_[bin] = power[bin] * scale;
  shares_ = shares_ + (level * (1 / total) - shares_) * (1.0F / static_cast<float>(count_ + 1));
}

void PulsePicker::learn() {
  count_ = std::min(count_ + 1, memory_);
  const float gain = 1.0F / static_cast<float>(count_);
  settling_.count();
  Lanes squares{};
  Lanes relative_squares{};
  Envelope mixed;
  for (int bin = 0; bin < kCycleBins; ++bin) {
    const Lanes difference = own_[bin] - recent_[bin];
    const Lanes level = recent_[bin] + difference * 0.5F + kFloor;
    const Lanes relative = difference / level;
    mixed[bin] = sum(difference * weights_) / sum(level * weights_);
    squares = squares + difference * difference;
    relative_squares = relative_squares + relative * relative;
    recent_[bin] = recent_[bin] + difference * gain;
  }
  if (count_ == 1) return;
  const float spread_gain = 1.0F / static_cast<float>(count_ - 1);
  residual_ = residual_ + (squares * (1.0F / kCycleBins) - residual_) * spread_gain;
  relative_variance_ = relative_variance_ +
                       (relative_squares * (1.0F / kCycleBins) - relative_variance_) * spread_gain;
  mixed = smoothed(mixed);
  mix_variance_ += (kernels::dot(mixed, mixed.data()) / kCycleBins - mix_variance_) * spread_gain;
}

void PulsePicker::weigh() {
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

Envelope PulsePicker::envelope(const BandEnvelopes& bands, std::size_t band) const {
  Envelope result;
  if (band != Pulse::kMix) {
    for (int bin = 0; bin < kCycleBins; ++bin) result[bin] = kFloor + bands[bin][band];
    return result;
  }
  for (int bin = 0; bin < kCycleBins; ++bin) result[bin] = kFloor + sum(bands[bin] * weights_);
  return smoothed(result);
}

void PulsePicker::gather(std::size_t band, double period, Candidates& out) const {
  const bool mix = band == Pulse::kMix;
  const float variance = (mix ? mix_variance_ : relative_variance_[band]) /
                         static_cast<float>(std::max(count_ - 1, 1));
  const float threshold = std::max(mix ? kLeastRise : kLeastRiseInBand,
                                   std::exp(kStandardErrors * std::sqrt(variance)));
  const double delay =
      (mix ? sum(band_delays() * weights_) : band_delays()[band]) / period * kCycleBins;
  if (!mix && is_sluggish(band, period)) return;
  const double blur =
      std::max(mix ? kMixBlur : 1.0, Envelopes::frame_length(0) / period * kCycleBins);

  const Envelope power = envelope(mean_, band);
  const Swells found = events(power, {std::pow(threshold, kDoubtfulRise), blur, beat_span(period)});
  for (const Swell& swell : std::span(found).first(std::min(found.size(), kCycleRanges))) {
    // What rises by degrees is left to the surges.
    const float rise = std::min(swell.rise, sudden_rise(power, swell, blur + delay));
    const double share =
        share_between(std::log(rise) / std::log(threshold), kDoubtfulRise, kSureRise);
    if (share <= 0) continue;
    const Pulse pulse{swell, band, delay, blur, own_foot(power, swell, blur), share};
    const double clarity = std::min(std::log(swell.rise), 2.5F) / std::log(threshold);
    out.push_back(
        {pulse, static_cast<float>(clarity / (swell.peak - swell.foot + 2 * delay + blur))});
  }
}

void PulsePicker::settle() {
  const float gain = settling_.take_gain(memory_);
  const Lanes leeway = each_lane(
      [&](std::size_t band) { return Settling::leeway(relative_variance_[band], memory_); });
  for (int bin = 0; bin < kCycleBins; ++bin) {
    mean_[bin] = Settling::follow(mean_[bin], recent_[bin], gain, leeway);
  }
}

Pulses PulsePicker::pick(double period) {
  settle();
  weigh();
  Candidates candidates;
  for (std::size_t band = 0; band <= Pulse::kMix; ++band) gather(band, period, candidates);
  std::ranges::sort(candidates, std::greater{}, &Candidate::sharpness);

  // An event shows in several bands, at times that differ by up to their filters' delays.
  Pulses pulses;
  for (const Candidate& candidate : candidates) {
    const Pulse& pulse = candidate.pulse;
    const double beats = pulse.swell.is_knock ? 0 : std::min(2 * kClosest, beat_span(period));
    const double after = std::max(kClosest, 2 * pulse.delay + pulse.blur);
    const double before = std::max(after, beats);
    Pulse* same = std::ranges::find_if(pulses, [&](const Pulse& other) {
      return bins_until(pulse.place() - before, other.place()) < before + after;
    });
    if (same != pulses.end()) {
      same->share = std::max(same->share, pulse.share);
    } else if (!pulses.full()) {
      pulses.push_back(pulse);
    }
  }
  add_surges(period, pulses);
  std::ranges::partial_sort(pulses, pulses.end(), {}, &Pulse::place);

  put_strongest_first(pulses);
  return pulses;
}

void PulsePicker::add_surges(double period, Pulses& pulses) const {
  const Lanes allowance = each_lane([&](std::size_t band) {
    return is_sluggish(band, period)
               ? 1e9F
               : 0.5F * std::sqrt(relative_variance_[band] / static_cast<float>(count_));
  });
  const Envelope mix = envelope(mean_, Pulse::kMix);
  for (const Surge& surge : surges(mean_, kFloor, allowance)) {
    const double share = share_between(surge.height, kDoubtfulSurge, kSureSurge);
    // A cycle starts somewhere, however flat it is.
    if (share <= 0 && !pulses.empty()) break;
    const auto bin = static_cast<int>(surge.place);
    const Swell swell{.trough = bin - 4, .foot = surge.place, .peak = bin + 6};
    Pulse pulse{swell, Pulse::kMix, 0, kMixBlur, own_foot(mix, swell, kMixBlur), share};
    const auto distance = [&](const Pulse& other) {
      return bins_apart(other.place(), surge.place);
    };
    Pulse* nearest = std::ranges::min_element(pulses, {}, distance);
    const double apart = nearest == pulses.end()
                             ? 1
                             : share_between(distance(*nearest), 1.75 * kClosest, 3 * kClosest);
    if (apart > 0 && !pulses.full()) {
      pulse.share *= apart;
      pulses.push_back(pulse);
    } else if (apart == 0 && nearest->share < share) {
      *nearest = pulse;
    }
  }
}

void PulsePicker::put_strongest_first(Pulses& pulses) const {
  const auto strength = [&](const Pulse& pulse) {
    const auto first = static_cast<int>(std::lround(pulse.place()));
    const int bins = std::max(8, pulse.swell.peak - static_cast<int>(pulse.swell.foot) + 1);
    float highest = 0;
    for (int bin = first; bin < first + bins; ++bin) {
      highest = std::max(highest,
                         sum((mean_[bin % kCycleBins] + mean_[(bin + 1) % kCycleBins]) * shares_));
    }
    return highest * pulse.share;
  };
  std::ranges::rotate(pulses, std::ranges::max_element(pulses, {}, strength));
}

PulsePicker::Sounding PulsePicker::find(const Pulse& pulse) const {
  const Envelope own = envelope(own_, pulse.band);
  // Most of what seems to move a pulse in one cycle is noise.
  constexpr double kTrust = 0.35;
  const double shift = own_foot(own, pulse.swell, pulse.blur) - pulse.usual_foot;
  const double place = pulse.place() + kTrust * shift;

  // A pulse is missing only from a misfire.
  Lanes usual{};
  Lanes now{};
  for (int bin = static_cast<int>(pulse.swell.foot); bin <= pulse.swell.peak + kClosest; ++bin) {
    usual = usual + mean_[static_cast<unsigned>(bin) % kCycleBins];
    now = now + own_[static_cast<unsigned>(bin) % kCycleBins];
  }
  return {place, sum(now * usual) > 0.1F * sum(usual * usual)};
}

}  // namespace suavity
