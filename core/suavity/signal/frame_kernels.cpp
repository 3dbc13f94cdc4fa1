#include "suavity/signal/frame_kernels.h"

#include <algorithm>

#include "suavity/signal/instruction_sets.h"

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "suavity/signal/frame_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "suavity/signal/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace suavity::kernels::HWY_NAMESPACE {

using Eight = hn::CappedTag<float, kLanes>;

/// A vector holds some lanes of one frame, or two whole frames.
template <typename Tag>
HWY_INLINE std::size_t frames_in(Tag d) {
  return std::max<std::size_t>(hn::Lanes(d) / kLanes, 1);
}

template <typename Tag>
HWY_INLINE auto load(Tag d, const Lanes& frame, std::size_t lane) {
  return hn::LoadU(d, &frame[lane]);
}

/// The same lanes for each frame in a vector.
template <typename Tag>
HWY_INLINE auto spread(Tag d, const Lanes& constant, std::size_t lane) {
  const std::array<Lanes, 2> twice{constant, constant};
  return load(d, twice[0], lane);
}

/// Adds each frame of a vector to `total`.
template <typename Tag, typename Vector>
HWY_INLINE void add_to(Lanes& total, std::size_t lane, Tag d, Vector sums) {
  const Eight eight;
  alignas(64) std::array<Lanes, 2> frames;
  hn::Store(sums, d, frames[0].begin());
  auto result = hn::Add(load(eight, total, lane), load(eight, frames[0], 0));
  if (frames_in(d) == 2) result = hn::Add(result, load(eight, frames[1], 0));
  hn::StoreU(result, eight, &total[lane]);
}

/// Calls `run(tag, lane, first, end)` so as to cover every lane of `count` frames.
template <typename Run>
HWY_INLINE void for_each_strip(std::size_t count, const Run& run) {
  const std::size_t whole = count - count % frames_in(Wide());
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(Wide())) run(Wide(), lane, 0, whole);
  if (whole < count) run(Eight(), 0, whole, count);
}

/// The biquads' zeros are the same in every band, so `inputs` have been through them already.
HWY_INLINE void resonate(FilterBank& bank, const float* inputs, std::span<Lanes> frames) {
  // Keeps the filters' state from decaying into denormals in digital silence.
  constexpr float kBias = 1e-12F;
  const Eight d;
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    const auto a1 = load(d, bank.feedback1, lane);
    const auto a2 = load(d, bank.feedback2, lane);
    auto y1 = load(d, bank.state[0], lane);
    auto y2 = load(d, bank.state[1], lane);
    auto z1 = load(d, bank.state[2], lane);
    auto z2 = load(d, bank.state[3], lane);
    const float* input = inputs;
    for (Lanes& frame : frames) {
      auto outputs = hn::Zero(d);
      auto slopes = hn::Zero(d);
      HWY_UNROLL(8)
      for (std::size_t i = 0; i < kFrameSamples; ++i, ++input) {
        const auto y =
            hn::MulAdd(a1, y1, hn::MulAdd(a2, y2, hn::Set(d, i == 0 ? *input + kBias : *input)));
        const auto z = hn::MulAdd(a1, z1, hn::MulAdd(a2, z2, y));
        const auto slope = hn::Sub(z, z2);
        outputs = hn::MulAdd(z1, z1, outputs);
        slopes = hn::MulAdd(slope, slope, slopes);
        y2 = y1;
        y1 = y;
        z2 = z1;
        z1 = z;
      }
      hn::StoreU(hn::MulAdd(outputs, load(d, bank.output_gain, lane),
                            hn::Mul(slopes, load(d, bank.slope_gain, lane))),
                 d, &frame[lane]);
    }
    hn::StoreU(y1, d, &bank.state[0][lane]);
    hn::StoreU(y2, d, &bank.state[1][lane]);
    hn::StoreU(z1, d, &bank.state[2][lane]);
    hn::StoreU(z2, d, &bank.state[3][lane]);
  }
}

HWY_FLATTEN void band_powers(FilterBank& bank, const float* samples, std::span<Lanes> frames) {
  constexpr std::size_t kMostFrames = 32;
  std::array<float, kMostFrames * kFrameSamples> inputs;
  while (!frames.empty()) {
    const std::size_t count = std::min(frames.size(), kMostFrames) * kFrameSamples;
    const auto bend = [&](auto d, const float* x, std::size_t i) HWY_ATTR {
      const auto middle = hn::LoadU(d, x - 2);
      const auto later = hn::Sub(hn::LoadU(d, x), middle);
      hn::StoreU(hn::Sub(later, hn::Sub(middle, hn::LoadU(d, x - 4))), d, &inputs[i]);
    };
    std::array<float, 8> start;
    std::copy_n(samples, 4, std::ranges::copy(bank.last_inputs, start.begin()).out);
    for (std::size_t i = 0; i < 4; ++i) bend(One(), &start[4 + i], i);
    for (std::size_t i = 4; i < kFrameSamples; i += hn::Lanes(Four())) bend(Four(), samples + i, i);
    for (std::size_t i = kFrameSamples; i < count; i += hn::Lanes(Eight()))
      bend(Eight(), samples + i, i);
    resonate(bank, inputs.data(), frames.first(count / kFrameSamples));
    frames = frames.subspan(count / kFrameSamples);
    samples += count;
    std::copy(samples - 4, samples, bank.last_inputs.begin());
  }
}

HWY_FLATTEN void halve(const Lanes* frames, std::span<Lanes> out) {
  const Eight d;
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    auto before = load(d, frames[0], lane);
    for (std::size_t t = 0; t < out.size(); ++t) {
      const auto after = load(d, frames[2 * t + 2], lane);
      const auto middle = hn::Mul(load(d, frames[2 * t + 1], lane), hn::Set(d, 0.5F));
      hn::StoreU(hn::MulAdd(hn::Add(before, after), hn::Set(d, 0.25F), middle), d, &out[t][lane]);
      before = after;
    }
  }
}

HWY_FLATTEN void interpolate(const Lanes* frames, float first_place, float stride,
                             std::span<Lanes> out) {
  constexpr std::size_t kRun = 128;
  const Wide wide;
  const hn::RebindToSigned<Wide> whole;
  const Eight d;
  alignas(64) std::array<std::int32_t, kRun> before;
  alignas(64) std::array<float, kRun> share;
  for (std::size_t done = 0; done < out.size(); done += kRun) {
    const std::size_t count = std::min(out.size() - done, kRun);
    auto steps = hn::Iota(wide, static_cast<float>(done));
    for (std::size_t i = 0; i < count; i += hn::Lanes(wide)) {
      const auto place = hn::MulAdd(steps, hn::Set(wide, stride), hn::Set(wide, first_place));
      const auto frame = hn::ConvertTo(whole, place);
      hn::Store(frame, whole, &before[i]);
      hn::Store(hn::Sub(place, hn::ConvertTo(wide, frame)), wide, &share[i]);
      steps = hn::Add(steps, hn::Set(wide, static_cast<float>(hn::Lanes(wide))));
    }
    for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
      for (std::size_t i = 0; i < count; ++i) {
        const auto from = load(d, frames[before[i]], lane);
        const auto rise = hn::Sub(load(d, frames[before[i] + 1], lane), from);
        hn::StoreU(hn::MulAdd(rise, hn::Set(d, share[i]), from), d, &out[done + i][lane]);
      }
    }
  }
}

HWY_FLATTEN void log2_frames(std::span<Lanes> frames, const Lanes& floor) {
  for_each_strip(
      frames.size(), [&](auto d, std::size_t lane, std::size_t t, std::size_t end) HWY_ATTR {
        const auto least = spread(d, floor, lane);
        for (Lanes* frame = frames.data() + t; t < end; t += frames_in(d), frame += frames_in(d)) {
          hn::StoreU(log2(d, hn::Add(load(d, *frame, lane), least)), d, &(*frame)[lane]);
        }
      });
}

HWY_FLATTEN void scale_within(std::span<const Lanes> frames, const Lanes& scale, float limit,
                              Lanes* out) {
  for_each_strip(frames.size(), [=](auto d, std::size_t lane, std::size_t t,
                                    std::size_t end) HWY_ATTR {
    const auto factor = spread(d, scale, lane);
    for (; t < end; t += frames_in(d)) {
      const auto value = hn::Mul(load(d, frames[t], lane), factor);
      hn::StoreU(hn::Min(hn::Max(value, hn::Set(d, -limit)), hn::Set(d, limit)), d, &out[t][lane]);
    }
  });
}

HWY_FLATTEN void mix(std::span<const Lanes> frames, const Lanes& weights, float* out) {
  std::size_t t = 0;
#if HWY_TARGET != HWY_SCALAR
  // Eight vectors hold as many frames as one has lanes, and three rounds of pairs add each up.
  const Wide d;
  const auto first = spread(d, weights, 0);
  const auto second = spread(d, weights, hn::Lanes(d) % kLanes);
  const auto fold = [&](auto a, auto b) HWY_ATTR {
    return hn::Add(hn::ConcatEven(d, b, a), hn::ConcatOdd(d, b, a));
  };
  for (; t + hn::Lanes(d) <= frames.size(); t += hn::Lanes(d)) {
    const auto pair = [&](std::size_t index) HWY_ATTR {
      const float* values = &frames[t][0] + 2 * index * hn::Lanes(d);
      return fold(hn::Mul(hn::LoadU(d, values), first),
                  hn::Mul(hn::LoadU(d, values + hn::Lanes(d)), second));
    };
    hn::StoreU(fold(fold(pair(0), pair(1)), fold(pair(2), pair(3))), d, out + t);
  }
#endif
  for (; t < frames.size(); ++t) out[t] = sum(frames[t] * weights);
}

/// The sum of `add(tag, a[t], b[t], sum)`, in four parts so that none waits for the last.
template <typename Add>
HWY_INLINE Lanes sum_of_pairs(std::span<const Lanes> a, const Lanes* b, const Add& add) {
  Lanes total{};
  for_each_strip(a.size(), [&](auto d, std::size_t lane, std::size_t t, std::size_t end) HWY_ATTR {
    const std::size_t step = frames_in(d);
    const auto with = [&](std::size_t at, auto sum)
                          HWY_ATTR { return add(load(d, a[at], lane), load(d, b[at], lane), sum); };
    auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0;
    for (; t + 4 * step <= end; t += 4 * step) {
      s0 = with(t, s0);
      s1 = with(t + step, s1);
      s2 = with(t + 2 * step, s2);
      s3 = with(t + 3 * step, s3);
    }
    for (; t < end; t += step) s0 = with(t, s0);
    add_to(total, lane, d, hn::Add(hn::Add(s0, s1), hn::Add(s2, s3)));
  });
  return total;
}

HWY_FLATTEN Lanes overlap(std::span<const Lanes> a, const Lanes* b) {
  return sum_of_pairs(
      a, b, [](auto x, auto y, auto sum) HWY_ATTR { return hn::Add(hn::Min(x, y), sum); });
}

/// Eight sums at once hide the latency of each, and each vector of `b` serves several.
HWY_INLINE void eight_lags(std::span<const Lanes> a, const Lanes* b, Lanes* out) {
  std::fill_n(out, 8, Lanes{});
  for_each_strip(a.size(), [&](auto d, std::size_t lane, std::size_t t, std::size_t end) HWY_ATTR {
    auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0, s4 = s0, s5 = s0, s6 = s0, s7 = s0;
    const auto add = [&](std::size_t at) HWY_ATTR {
      const auto value = load(d, a[at], lane);
      s0 = hn::MulAdd(value, load(d, b[at], lane), s0);
      s1 = hn::MulAdd(value, load(d, b[at + 1], lane), s1);
      s2 = hn::MulAdd(value, load(d, b[at + 2], lane), s2);
      s3 = hn::MulAdd(value, load(d, b[at + 3], lane), s3);
      s4 = hn::MulAdd(value, load(d, b[at + 4], lane), s4);
      s5 = hn::MulAdd(value, load(d, b[at + 5], lane), s5);
      s6 = hn::MulAdd(value, load(d, b[at + 6], lane), s6);
      s7 = hn::MulAdd(value, load(d, b[at + 7], lane), s7);
    };
    const std::size_t step = frames_in(d);
    for (; t + 4 * step <= end; t += 4 * step) {
      add(t);
      add(t + step);
      add(t + 2 * step);
      add(t + 3 * step);
    }
    for (; t < end; t += step) add(t);
    add_to(out[0], lane, d, s0);
    add_to(out[1], lane, d, s1);
    add_to(out[2], lane, d, s2);
    add_to(out[3], lane, d, s3);
    add_to(out[4], lane, d, s4);
    add_to(out[5], lane, d, s5);
    add_to(out[6], lane, d, s6);
    add_to(out[7], lane, d, s7);
  });
}

HWY_FLATTEN void lagged_products(std::span<const Lanes> a, const Lanes* b, std::span<Lanes> out) {
  std::size_t lag = 0;
  for (; lag + 8 <= out.size(); lag += 8) eight_lags(a, b + lag, &out[lag]);
  for (; lag < out.size(); ++lag) {
    out[lag] = sum_of_pairs(
        a, b + lag, [](auto x, auto y, auto sum) HWY_ATTR { return hn::MulAdd(x, y, sum); });
  }
}

HWY_FLATTEN Deviations approach(std::span<Lanes> mean, const Lanes* frames, float gain,
                                float floor) {
  Deviations result{};
  for_each_strip(mean.size(), [=, &result](auto d, std::size_t lane, std::size_t t,
                                           std::size_t end) HWY_ATTR {
    auto plain = hn::Zero(d);
    auto relative = hn::Zero(d);
    for (; t < end; t += frames_in(d)) {
      const auto old = load(d, mean[t], lane);
      const auto difference = hn::Sub(load(d, frames[t], lane), old);
      const auto level = hn::MulAdd(difference, hn::Set(d, 0.5F), hn::Add(old, hn::Set(d, floor)));
      const auto share = hn::Div(difference, level);
      plain = hn::MulAdd(difference, difference, plain);
      relative = hn::MulAdd(share, share, relative);
      hn::StoreU(hn::MulAdd(difference, hn::Set(d, gain), old), d, &mean[t][lane]);
    }
    add_to(result.plain, lane, d, plain);
    add_to(result.relative, lane, d, relative);
  });
  return result;
}

}  // namespace suavity::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace suavity::kernels {

void band_powers(FilterBank& bank, const float* samples, std::span<Lanes> frames) {
  SUAVITY_KERNEL(band_powers)(bank, samples, frames);
}

void halve(const Lanes* frames, std::span<Lanes> out) { SUAVITY_KERNEL(halve)(frames, out); }

void interpolate(const Lanes* frames, float first_place, float stride, std::span<Lanes> out) {
  SUAVITY_KERNEL(interpolate)(frames, first_place, stride, out);
}

void log2_above(std::span<Lanes> frames, const Lanes& floor) {
  SUAVITY_KERNEL(log2_frames)(frames, floor);
}

void scale_within(std::span<const Lanes> frames, const Lanes& scale, float limit, Lanes* out) {
  SUAVITY_KERNEL(scale_within)(frames, scale, limit, out);
}

void mix(std::span<const Lanes> frames, const Lanes& weights, float* out) {
  SUAVITY_KERNEL(mix)(frames, weights, out);
}

Lanes overlap(std::span<const Lanes> a, const Lanes* b) { return SUAVITY_KERNEL(overlap)(a, b); }

void lagged_products(std::span<const Lanes> a, const Lanes* b, std::span<Lanes> out) {
  SUAVITY_KERNEL(lagged_products)(a, b, out);
}

Deviations approach(std::span<Lanes> mean, const Lanes* frames, float gain, float floor) {
  return SUAVITY_KERNEL(approach)(mean, frames, gain, floor);
}

}  // namespace suavity::kernels
#endif
