#include "suavity/signal/kernels.h"

#include <algorithm>
#include <cmath>
#include <cstring>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "suavity/signal/kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace suavity::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Wide = hn::CappedTag<float, kPadding>;
using Eight = hn::CappedTag<float, kLanes>;
using One = hn::CappedTag<float, 1>;

/// Calls `step(tag, index)` on whole vectors, then on each value left over.
template <typename Step>
HWY_INLINE void for_each_vector(std::size_t count, const Step& step) {
  const std::size_t width = hn::Lanes(Wide());
  std::size_t i = 0;
  for (; i + width <= count; i += width) step(Wide(), i);
  for (; i < count; ++i) step(One(), i);
}

template <typename Vector>
HWY_INLINE float total(Vector vector) {
  return hn::GetLane(hn::SumOfLanes(Wide(), vector));
}

void from_s16(const std::byte* samples, std::span<float> out) {
  for_each_vector(out.size(), [&](auto d, std::size_t i) HWY_ATTR {
    const hn::Rebind<std::int16_t, decltype(d)> narrow;
    const hn::Rebind<std::int32_t, decltype(d)> whole;
    std::array<std::int16_t, kPadding> aligned;
    std::memcpy(aligned.data(), samples + 2 * i, 2 * hn::Lanes(d));
    const auto values = hn::ConvertTo(d, hn::PromoteTo(whole, hn::LoadU(narrow, aligned.data())));
    hn::StoreU(hn::Mul(values, hn::Set(d, 1.0F / 32768)), d, &out[i]);
  });
}

Moments moments(std::span<const float> samples, float pivot, float threshold) {
  const Wide d;
  auto sum = hn::Zero(d);
  auto squares = hn::Zero(d);
  auto peak = hn::Zero(d);
  Moments result;
  std::size_t i = 0;
  for (; i + hn::Lanes(d) <= samples.size(); i += hn::Lanes(d)) {
    const auto value = hn::LoadU(d, &samples[i]);
    const auto centred = hn::Sub(value, hn::Set(d, pivot));
    sum = hn::Add(sum, centred);
    squares = hn::MulAdd(centred, centred, squares);
    peak = hn::Max(peak, hn::Abs(value));
    result.at_threshold += hn::CountTrue(d, hn::Ge(hn::Abs(value), hn::Set(d, threshold)));
  }
  result.sum = total(sum);
  result.sum_of_squares = total(squares);
  result.peak = hn::GetLane(hn::MaxOfLanes(d, peak));
  for (const float value : samples.subspan(i)) {
    result.sum += value - pivot;
    result.sum_of_squares += (value - pivot) * (value - pivot);
    result.peak = std::max(result.peak, std::abs(value));
    result.at_threshold += std::abs(value) >= threshold ? 1 : 0;
  }
  return result;
}

void flush_below(std::span<float> samples, float least) {
  for_each_vector(samples.size(), [&](auto d, std::size_t i) HWY_ATTR {
    const auto value = hn::LoadU(d, &samples[i]);
    hn::StoreU(hn::IfThenZeroElse(hn::Lt(hn::Abs(value), hn::Set(d, least)), value), d,
               &samples[i]);
  });
}

float dot(std::span<const float> a, const float* b) {
  const Wide d;
  auto sum = hn::Zero(d);
  std::size_t i = 0;
  for (; i + hn::Lanes(d) <= a.size(); i += hn::Lanes(d)) {
    sum = hn::MulAdd(hn::LoadU(d, &a[i]), hn::LoadU(d, b + i), sum);
  }
  float result = total(sum);
  for (; i < a.size(); ++i) result += a[i] * b[i];
  return result;
}

void polyphase(const float* samples, std::int64_t origin, const std::uint32_t* sample_offsets,
               const float* coefficients, const std::uint32_t* coefficient_offsets,
               std::size_t taps, std::span<float> out) {
  const Wide d;
  std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
  // Four outputs at once share the work of adding up their lanes.
  const hn::CappedTag<float, 4> four;
  for (; n + 4 <= out.size(); n += 4) {
    std::array<const float*, 4> x{};
    std::array<const float*, 4> h{};
    for (std::size_t k = 0; k < 4; ++k) {
      x[k] = samples + (sample_offsets[n + k] - origin);
      h[k] = coefficients + coefficient_offsets[n + k];
    }
    auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0;
    for (std::size_t i = 0; i < taps; i += hn::Lanes(d)) {
      s0 = hn::MulAdd(hn::LoadU(d, x[0] + i), hn::LoadU(d, h[0] + i), s0);
      s1 = hn::MulAdd(hn::LoadU(d, x[1] + i), hn::LoadU(d, h[1] + i), s1);
      s2 = hn::MulAdd(hn::LoadU(d, x[2] + i), hn::LoadU(d, h[2] + i), s2);
      s3 = hn::MulAdd(hn::LoadU(d, x[3] + i), hn::LoadU(d, h[3] + i), s3);
    }
    const auto fold = [&](auto a, auto b) HWY_ATTR {
      return hn::Add(hn::InterleaveLower(d, a, b), hn::InterleaveUpper(d, a, b));
    };
    alignas(64) std::array<float, kPadding> parts;
    hn::Store(fold(fold(s0, s2), fold(s1, s3)), d, parts.data());
    auto sums = hn::Load(four, parts.data());
    for (std::size_t i = 4; i < hn::Lanes(d); i += 4)
      sums = hn::Add(sums, hn::Load(four, &parts[i]));
    hn::StoreU(sums, four, &out[n]);
  }
#endif
  for (; n < out.size(); ++n) {
    const float* x = samples + (sample_offsets[n] - origin);
    const float* h = coefficients + coefficient_offsets[n];
    auto sum = hn::Zero(d);
    for (std::size_t i = 0; i < taps; i += hn::Lanes(d)) {
      sum = hn::MulAdd(hn::LoadU(d, x + i), hn::LoadU(d, h + i), sum);
    }
    out[n] = total(sum);
  }
}

void band_powers(FilterBank& bank, const float* samples, std::span<Lanes> frames) {
  // Keeps the filters' state from decaying into denormals in digital silence.
  constexpr float kBias = 1e-12F;
  const Eight d;
  std::array<float, 2> inputs{};
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    const auto a1 = hn::LoadU(d, &bank.feedback1[lane]);
    const auto a2 = hn::LoadU(d, &bank.feedback2[lane]);
    auto y1 = hn::LoadU(d, &bank.state[0][lane]);
    auto y2 = hn::LoadU(d, &bank.state[1][lane]);
    auto z1 = hn::LoadU(d, &bank.state[2][lane]);
    auto z2 = hn::LoadU(d, &bank.state[3][lane]);
    auto [x1, x2] = bank.last_inputs;
    const float* x = samples;
    for (Lanes& frame : frames) {
      auto outputs = hn::Zero(d);
      auto slopes = hn::Zero(d);
      HWY_UNROLL(8)
      for (std::size_t i = 0; i < kFrameSamples; ++i, ++x) {
        const auto input = hn::Set(d, *x - x2 + (i == 0 ? kBias : 0));
        const auto y = hn::MulAdd(a1, y1, hn::MulAdd(a2, y2, input));
        const auto z = hn::MulAdd(a1, z1, hn::MulAdd(a2, z2, hn::Sub(y, y2)));
        const auto slope = hn::Sub(z, z2);
        outputs = hn::MulAdd(z1, z1, outputs);
        slopes = hn::MulAdd(slope, slope, slopes);
        x2 = x1;
        x1 = *x;
        y2 = y1;
        y1 = y;
        z2 = z1;
        z1 = z;
      }
      hn::StoreU(hn::MulAdd(outputs, hn::LoadU(d, &bank.output_gain[lane]),
                            hn::Mul(slopes, hn::LoadU(d, &bank.slope_gain[lane]))),
                 d, &frame[lane]);
    }
    hn::StoreU(y1, d, &bank.state[0][lane]);
    hn::StoreU(y2, d, &bank.state[1][lane]);
    hn::StoreU(z1, d, &bank.state[2][lane]);
    hn::StoreU(z2, d, &bank.state[3][lane]);
    inputs = {x1, x2};
  }
  bank.last_inputs = inputs;
}

/// The exponent's bits, plus a cubic through the logarithm of the mantissa.
template <typename Tag, typename Vector>
HWY_INLINE Vector log2(Tag d, Vector value) {
  const hn::RebindToSigned<Tag> bits_tag;
  const auto bits = hn::BitCast(bits_tag, value);
  const auto exponent = hn::ConvertTo(d, hn::Sub(hn::ShiftRight<23>(bits), hn::Set(bits_tag, 127)));
  const auto fraction = hn::Mul(hn::ConvertTo(d, hn::And(bits, hn::Set(bits_tag, 0x7FFFFF))),
                                hn::Set(d, 1.0F / 0x800000));
  const auto curve = hn::MulAdd(hn::MulAdd(fraction, hn::Set(d, 0.1564F), hn::Set(d, -0.5773F)),
                                fraction, hn::Set(d, 1.4209F));
  return hn::MulAdd(curve, fraction, exponent);
}

void log2_values(std::span<const float> values, float floor, float* out) {
  for_each_vector(values.size(), [&](auto d, std::size_t i) HWY_ATTR {
    hn::StoreU(log2(d, hn::Add(hn::LoadU(d, &values[i]), hn::Set(d, floor))), d, out + i);
  });
}

void log2_frames(std::span<Lanes> frames, const Lanes& floor) {
  const Eight d;
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    const auto least = hn::LoadU(d, &floor[lane]);
    for (Lanes& frame : frames) {
      hn::StoreU(log2(d, hn::Add(hn::LoadU(d, &frame[lane]), least)), d, &frame[lane]);
    }
  }
}

void scale_within(std::span<Lanes> frames, const Lanes& scale, float limit) {
  const Eight d;
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    const auto factor = hn::LoadU(d, &scale[lane]);
    for (Lanes& frame : frames) {
      const auto value = hn::Mul(hn::LoadU(d, &frame[lane]), factor);
      hn::StoreU(hn::Min(hn::Max(value, hn::Set(d, -limit)), hn::Set(d, limit)), d, &frame[lane]);
    }
  }
}

void lagged_products(std::span<const Lanes> a, const Lanes* b, std::span<Lanes> out) {
  const Eight d;
  for (std::size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    std::size_t lag = 0;
    // Eight sums at once hide the latency of each.
    for (; lag + 8 <= out.size(); lag += 8) {
      auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0, s4 = s0, s5 = s0, s6 = s0, s7 = s0;
      for (std::size_t t = 0; t < a.size(); ++t) {
        const auto value = hn::LoadU(d, &a[t][lane]);
        const Lanes* later = b + t + lag;
        s0 = hn::MulAdd(value, hn::LoadU(d, &later[0][lane]), s0);
        s1 = hn::MulAdd(value, hn::LoadU(d, &later[1][lane]), s1);
        s2 = hn::MulAdd(value, hn::LoadU(d, &later[2][lane]), s2);
        s3 = hn::MulAdd(value, hn::LoadU(d, &later[3][lane]), s3);
        s4 = hn::MulAdd(value, hn::LoadU(d, &later[4][lane]), s4);
        s5 = hn::MulAdd(value, hn::LoadU(d, &later[5][lane]), s5);
        s6 = hn::MulAdd(value, hn::LoadU(d, &later[6][lane]), s6);
        s7 = hn::MulAdd(value, hn::LoadU(d, &later[7][lane]), s7);
      }
      hn::StoreU(s0, d, &out[lag][lane]);
      hn::StoreU(s1, d, &out[lag + 1][lane]);
      hn::StoreU(s2, d, &out[lag + 2][lane]);
      hn::StoreU(s3, d, &out[lag + 3][lane]);
      hn::StoreU(s4, d, &out[lag + 4][lane]);
      hn::StoreU(s5, d, &out[lag + 5][lane]);
      hn::StoreU(s6, d, &out[lag + 6][lane]);
      hn::StoreU(s7, d, &out[lag + 7][lane]);
    }
    for (; lag < out.size(); ++lag) {
      const auto add = [&](std::size_t t, auto& sum) HWY_ATTR {
        sum = hn::MulAdd(hn::LoadU(d, &a[t][lane]), hn::LoadU(d, &b[t + lag][lane]), sum);
      };
      auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0;
      std::size_t t = 0;
      for (; t + 4 <= a.size(); t += 4) {
        add(t, s0);
        add(t + 1, s1);
        add(t + 2, s2);
        add(t + 3, s3);
      }
      for (; t < a.size(); ++t) add(t, s0);
      hn::StoreU(hn::Add(hn::Add(s0, s1), hn::Add(s2, s3)), d, &out[lag][lane]);
    }
  }
}

float nth_smallest(std::span<const float> values, std::size_t rank) {
  const Wide wide;
  const hn::RebindToSigned<Wide> counts;
  const std::size_t width = hn::Lanes(wide);
  const auto none = hn::Set(wide, -HUGE_VALF);
  auto highest = none;
  std::array<float, kPadding> few;
  few.fill(-HUGE_VALF);
  if (values.size() < width) std::ranges::copy(values, few.begin());
  for (std::size_t at = 0; at < values.size(); at += width) {
    // The last vector overlaps the one before.
    const auto candidates = hn::LoadU(
        wide, values.size() < width ? few.data() : &values[std::min(at, values.size() - width)]);
    auto spare = hn::Set(counts, static_cast<std::int32_t>(rank));
    for (const float value : values) {
      const auto below = hn::RebindMask(counts, hn::Lt(hn::Set(wide, value), candidates));
      spare = hn::Add(spare, hn::VecFromMask(counts, below));
    }
    const auto too_high = hn::RebindMask(wide, hn::Lt(spare, hn::Zero(counts)));
    highest = hn::Max(highest, hn::IfThenElse(too_high, none, candidates));
  }
  return hn::GetLane(hn::MaxOfLanes(wide, highest));
}

void apply_window(std::span<const float> window, const float* samples, float* out) {
  const Wide wide;
  auto weights = hn::Zero(wide);
  auto weighted = hn::Zero(wide);
  std::size_t at = 0;
  for (; at + hn::Lanes(wide) <= window.size(); at += hn::Lanes(wide)) {
    const auto weight = hn::LoadU(wide, &window[at]);
    weights = hn::Add(weights, weight);
    weighted = hn::MulAdd(weight, hn::LoadU(wide, samples + at), weighted);
  }
  float weight = total(weights);
  float sum = total(weighted);
  for (; at < window.size(); ++at) {
    weight += window[at];
    sum += window[at] * samples[at];
  }
  const float offset = sum / weight;
  for_each_vector(window.size(), [&](auto d, std::size_t i) HWY_ATTR {
    const auto centred = hn::Sub(hn::LoadU(d, samples + i), hn::Set(d, offset));
    hn::StoreU(hn::Mul(centred, hn::LoadU(d, &window[i])), d, out + i);
  });
}

void real_powers(const float* pairs, std::size_t count, const float* cosines, const float* sines,
                 std::span<float> out) {
  for_each_vector(out.size(), [&](auto d, std::size_t i) HWY_ATTR {
    auto a_real = hn::Zero(d), a_imaginary = a_real, b_real = a_real, b_imaginary = a_real;
    hn::LoadInterleaved2(d, pairs + 2 * i, a_real, a_imaginary);
    hn::LoadInterleaved2(d, pairs + 2 * (count + 1 - i - hn::Lanes(d)), b_real, b_imaginary);
    b_real = hn::Reverse(d, b_real);
    b_imaginary = hn::Reverse(d, b_imaginary);
    // Twice the transforms of the even samples and of the odd ones.
    const auto odd_real = hn::Add(a_imaginary, b_imaginary);
    const auto odd_imaginary = hn::Sub(b_real, a_real);
    const auto cosine = hn::LoadU(d, cosines + i);
    const auto sine = hn::LoadU(d, sines + i);
    const auto real =
        hn::MulAdd(cosine, odd_real, hn::MulAdd(sine, odd_imaginary, hn::Add(a_real, b_real)));
    const auto imaginary = hn::MulAdd(
        cosine, odd_imaginary, hn::NegMulAdd(sine, odd_real, hn::Sub(a_imaginary, b_imaginary)));
    const auto power = hn::MulAdd(real, real, hn::Mul(imaginary, imaginary));
    hn::StoreU(hn::Mul(power, hn::Set(d, 0.25F)), d, &out[i]);
  });
}

void blend(std::span<float> into, float keep, const float* values, float gain) {
  for_each_vector(into.size(), [&](auto d, std::size_t i) HWY_ATTR {
    const auto kept = hn::Mul(hn::LoadU(d, &into[i]), hn::Set(d, keep));
    hn::StoreU(hn::MulAdd(hn::LoadU(d, values + i), hn::Set(d, gain), kept), d, &into[i]);
  });
}

void limit_to_neighbours(std::span<float> values, const float* means, float limit) {
  for_each_vector(values.size(), [&](auto d, std::size_t i) HWY_ATTR {
    const auto around = hn::Add(hn::Add(hn::LoadU(d, means + i - 1), hn::LoadU(d, means + i)),
                                hn::Add(hn::LoadU(d, means + i + 1), hn::Set(d, 1e-10F)));
    hn::StoreU(hn::Min(hn::LoadU(d, &values[i]), hn::Mul(around, hn::Set(d, limit))), d,
               &values[i]);
  });
}

}  // namespace suavity::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace suavity::kernels {

HWY_EXPORT(from_s16);
HWY_EXPORT(moments);
HWY_EXPORT(flush_below);
HWY_EXPORT(dot);
HWY_EXPORT(polyphase);
HWY_EXPORT(band_powers);
HWY_EXPORT(log2_values);
HWY_EXPORT(log2_frames);
HWY_EXPORT(scale_within);
HWY_EXPORT(lagged_products);
HWY_EXPORT(nth_smallest);
HWY_EXPORT(apply_window);
HWY_EXPORT(real_powers);
HWY_EXPORT(blend);
HWY_EXPORT(limit_to_neighbours);

void from_s16(const std::byte* samples, std::span<float> out) {
  HWY_DYNAMIC_DISPATCH(from_s16)(samples, out);
}

Moments moments(std::span<const float> samples, float pivot, float threshold) {
  return HWY_DYNAMIC_DISPATCH(moments)(samples, pivot, threshold);
}

void flush_below(std::span<float> samples, float least) {
  HWY_DYNAMIC_DISPATCH(flush_below)(samples, least);
}

float dot(std::span<const float> a, const float* b) { return HWY_DYNAMIC_DISPATCH(dot)(a, b); }

void polyphase(const float* samples, std::int64_t origin, const std::uint32_t* sample_offsets,
               const float* coefficients, const std::uint32_t* coefficient_offsets,
               std::size_t taps, std::span<float> out) {
  HWY_DYNAMIC_DISPATCH(polyphase)
  (samples, origin, sample_offsets, coefficients, coefficient_offsets, taps, out);
}

void band_powers(FilterBank& bank, const float* samples, std::span<Lanes> frames) {
  HWY_DYNAMIC_DISPATCH(band_powers)(bank, samples, frames);
}

void log2_above(std::span<const float> values, float floor, float* out) {
  HWY_DYNAMIC_DISPATCH(log2_values)(values, floor, out);
}

void log2_above(std::span<Lanes> frames, const Lanes& floor) {
  HWY_DYNAMIC_DISPATCH(log2_frames)(frames, floor);
}

void scale_within(std::span<Lanes> frames, const Lanes& scale, float limit) {
  HWY_DYNAMIC_DISPATCH(scale_within)(frames, scale, limit);
}

void lagged_products(std::span<const Lanes> a, const Lanes* b, std::span<Lanes> out) {
  HWY_DYNAMIC_DISPATCH(lagged_products)(a, b, out);
}

float nth_smallest(std::span<const float> values, std::size_t rank) {
  return HWY_DYNAMIC_DISPATCH(nth_smallest)(values, rank);
}

void apply_window(std::span<const float> window, const float* samples, float* out) {
  HWY_DYNAMIC_DISPATCH(apply_window)(window, samples, out);
}

void real_powers(const float* pairs, std::size_t count, const float* cosines, const float* sines,
                 std::span<float> out) {
  HWY_DYNAMIC_DISPATCH(real_powers)(pairs, count, cosines, sines, out);
}

void blend(std::span<float> into, float keep, const float* values, float gain) {
  HWY_DYNAMIC_DISPATCH(blend)(into, keep, values, gain);
}

void limit_to_neighbours(std::span<float> values, const float* means, float limit) {
  HWY_DYNAMIC_DISPATCH(limit_to_neighbours)(values, means, limit);
}

}  // namespace suavity::kernels
#endif
