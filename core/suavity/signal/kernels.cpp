#include "suavity/signal/kernels.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#include "suavity/signal/instruction_sets.h"

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "suavity/signal/kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "suavity/signal/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace suavity::kernels::HWY_NAMESPACE {

/// Calls `step(tag, index)` on whole vectors, then on smaller ones for what is left.
template <typename Step>
HWY_INLINE void for_each_vector(std::size_t count, const Step& step) {
  const std::size_t width = hn::Lanes(Wide());
  std::size_t i = 0;
#pragma GCC unroll 2
  for (; i + width <= count; i += width) step(Wide(), i);
  for (; i + hn::Lanes(Four()) <= count; i += hn::Lanes(Four())) step(Four(), i);
  for (; i < count; ++i) step(One(), i);
}

template <typename Vector>
HWY_INLINE float across(Vector vector) {
  return hn::GetLane(hn::SumOfLanes(Wide(), vector));
}

HWY_FLATTEN void from_s16(const std::byte* samples, std::span<float> out) {
  for_each_vector(out.size(), [=](auto d, std::size_t i) HWY_ATTR {
    const hn::Rebind<std::int16_t, decltype(d)> narrow;
    const hn::Rebind<std::int32_t, decltype(d)> whole;
    std::array<std::int16_t, kPadding> aligned;
    std::memcpy(aligned.data(), samples + 2 * i, 2 * hn::Lanes(d));
    const auto values = hn::ConvertTo(d, hn::PromoteTo(whole, hn::LoadU(narrow, aligned.data())));
    hn::StoreU(hn::Mul(values, hn::Set(d, 1.0F / 32768)), d, &out[i]);
  });
}

/// The sum of `term(tag, index)` over so many values, in two parts so that neither waits as long.
template <typename Term>
HWY_INLINE float sum_of(std::size_t count, const Term& term) {
  const Wide d;
  const std::size_t width = hn::Lanes(d);
  float result = 0;
  if (count < width) {
    for (std::size_t i = 0; i < count; ++i) result += hn::GetLane(term(One(), i));
    return result;
  }
  // The last vector overlaps the one before.
  const std::size_t whole = (count - 1) / width * width;
  auto even = hn::IfThenZeroElse(hn::FirstN(d, whole + width - count), term(d, count - width));
  auto odd = hn::Zero(d);
  std::size_t i = 0;
  for (; i + 2 * width <= whole; i += 2 * width) {
    even = hn::Add(even, term(d, i));
    odd = hn::Add(odd, term(d, i + width));
  }
  if (i < whole) odd = hn::Add(odd, term(d, i));
  return across(hn::Add(even, odd));
}

HWY_FLATTEN float total(std::span<const float> values) {
  return sum_of(values.size(),
                [=](auto d, std::size_t i) HWY_ATTR { return hn::LoadU(d, &values[i]); });
}

HWY_FLATTEN float highest(std::span<const float> values) {
  const Wide d;
  auto peaks = hn::Zero(d);
  std::size_t i = 0;
  for (; i + hn::Lanes(d) <= values.size(); i += hn::Lanes(d)) {
    peaks = hn::Max(peaks, hn::LoadU(d, &values[i]));
  }
  float peak = hn::GetLane(hn::MaxOfLanes(d, peaks));
  for (const float value : values.subspan(i)) peak = std::max(peak, value);
  return peak;
}

HWY_FLATTEN Moments flush_and_measure(std::span<float> samples, float least, float pivot) {
  const Wide d;
  auto sum = hn::Zero(d);
  auto squares = hn::Zero(d);
  auto peak = hn::Zero(d);
  std::size_t i = 0;
  for (; i + hn::Lanes(d) <= samples.size(); i += hn::Lanes(d)) {
    const auto raw = hn::LoadU(d, &samples[i]);
    const auto magnitude = hn::Abs(raw);
    const auto value = hn::IfThenZeroElse(hn::Lt(magnitude, hn::Set(d, least)), raw);
    hn::StoreU(value, d, &samples[i]);
    const auto centred = hn::Sub(value, hn::Set(d, pivot));
    sum = hn::Add(sum, centred);
    squares = hn::MulAdd(centred, centred, squares);
    peak = hn::Max(peak, magnitude);
  }
  Moments result{across(sum), across(squares), hn::GetLane(hn::MaxOfLanes(d, peak))};
  for (float& value : samples.subspan(i)) {
    result.peak = std::max(result.peak, std::abs(value));
    if (std::abs(value) < least) value = 0;
    result.sum += value - pivot;
    result.sum_of_squares += (value - pivot) * (value - pivot);
  }
  return result;
}

HWY_FLATTEN std::size_t count_from(std::span<const float> values, float threshold) {
  std::size_t count = 0;
  for_each_vector(values.size(), [&](auto d, std::size_t i) HWY_ATTR {
    count += hn::CountTrue(d, hn::Ge(hn::Abs(hn::LoadU(d, &values[i])), hn::Set(d, threshold)));
  });
  return count;
}

HWY_FLATTEN float dot(std::span<const float> a, const float* b) {
  return sum_of(a.size(), [=](auto d, std::size_t i) HWY_ATTR {
    return hn::Mul(hn::LoadU(d, &a[i]), hn::LoadU(d, b + i));
  });
}

// A lane is an output. That takes a few more products than a lane for each tap would, but no load
// crosses a cache line, and no lanes need adding up.
HWY_FLATTEN void filter_groups(const GroupFilter& filter, const float* samples,
                               std::size_t sample_stride, float* out, std::size_t out_stride,
                               std::size_t count) {
  const Wide d;
  for (std::size_t column = 0; column < kPadding; column += hn::Lanes(d)) {
    const std::size_t first = filter.first_rows[column];
    const std::size_t end = filter.first_rows[column + hn::Lanes(d) - 1] + filter.taps;
    const float* weights = filter.weights + column;
    std::size_t group = 0;
    // Four groups share each row of weights.
    for (; group + 4 <= count; group += 4) {
      const float* w = weights + first * kPadding;
      std::array<const float*, 4> x;
      for (std::size_t k = 0; k < 4; ++k) x[k] = samples + (group + k) * sample_stride + first;
      const auto add_row = [&](std::size_t row, auto& a, auto& b, auto& c, auto& e) HWY_ATTR {
        const auto weight = hn::Load(d, w + row * kPadding);
        a = hn::MulAdd(weight, hn::Set(d, x[0][row]), a);
        b = hn::MulAdd(weight, hn::Set(d, x[1][row]), b);
        c = hn::MulAdd(weight, hn::Set(d, x[2][row]), c);
        e = hn::MulAdd(weight, hn::Set(d, x[3][row]), e);
      };
      auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0, t0 = s0, t1 = s0, t2 = s0, t3 = s0;
      std::size_t left = end - first;
      for (; left >= 8; left -= 8, w += 8 * kPadding) {
#pragma GCC unroll 4
        for (std::size_t row = 0; row < 8; row += 2) {
          add_row(row, s0, s1, s2, s3);
          add_row(row + 1, t0, t1, t2, t3);
        }
        x = {x[0] + 8, x[1] + 8, x[2] + 8, x[3] + 8};
      }
      for (std::size_t row = 0; row < left; ++row) add_row(row, s0, s1, s2, s3);
      float* y = out + group * out_stride + column;
      hn::StoreU(hn::Add(s0, t0), d, y);
      hn::StoreU(hn::Add(s1, t1), d, y + out_stride);
      hn::StoreU(hn::Add(s2, t2), d, y + 2 * out_stride);
      hn::StoreU(hn::Add(s3, t3), d, y + 3 * out_stride);
    }
    for (; group < count; ++group) {
      const float* x = samples + group * sample_stride;
      const auto add = [&](std::size_t row, auto& sum) HWY_ATTR {
        sum = hn::MulAdd(hn::Load(d, weights + row * kPadding), hn::Set(d, x[row]), sum);
      };
      auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0;
      std::size_t row = first;
      for (; row + 4 <= end; row += 4) {
        add(row, s0);
        add(row + 1, s1);
        add(row + 2, s2);
        add(row + 3, s3);
      }
      for (; row < end; ++row) add(row, s0);
      hn::StoreU(hn::Add(hn::Add(s0, s1), hn::Add(s2, s3)), d, out + group * out_stride + column);
    }
  }
}

HWY_FLATTEN void sum_runs(const float* values, const std::uint16_t* starts, std::span<float> out) {
  std::size_t run = 0;
#if HWY_TARGET != HWY_SCALAR
  // Four runs at once share the work of adding up their lanes.
  const Four d;
  static constexpr std::array<float, 8> kLast{0, 0, 0, 0, 1, 1, 1, 1};
  const auto parts = [&](std::size_t index) HWY_ATTR {
    const std::size_t end = starts[index + 1];
    std::size_t at = starts[index];
    auto sums = hn::Zero(d);
    for (; at + 4 < end; at += 4) sums = hn::Add(sums, hn::LoadU(d, values + at));
    return hn::MulAdd(hn::LoadU(d, values + end - 4), hn::LoadU(d, &kLast[end - at]), sums);
  };
  const auto fold = [&](auto a, auto b) HWY_ATTR {
    return hn::Add(hn::InterleaveLower(d, a, b), hn::InterleaveUpper(d, a, b));
  };
  for (; run + 4 <= out.size(); run += 4) {
    hn::StoreU(fold(fold(parts(run), parts(run + 2)), fold(parts(run + 1), parts(run + 3))), d,
               &out[run]);
  }
#endif
  for (; run < out.size(); ++run) {
    out[run] = std::accumulate(values + starts[run], values + starts[run + 1], 0.0F);
  }
}

HWY_FLATTEN void log2_values(std::span<const float> values, float floor, float* out) {
  for_each_vector(values.size(), [=](auto d, std::size_t i) HWY_ATTR {
    hn::StoreU(log2(d, hn::Add(hn::LoadU(d, &values[i]), hn::Set(d, floor))), d, out + i);
  });
}

HWY_FLATTEN float nth_smallest(std::span<const float> values, std::size_t rank) {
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
#pragma GCC unroll 4
    for (const float value : values) {
      const auto below = hn::RebindMask(counts, hn::Lt(hn::Set(wide, value), candidates));
      spare = hn::Add(spare, hn::VecFromMask(counts, below));
    }
    const auto too_high = hn::RebindMask(wide, hn::Lt(spare, hn::Zero(counts)));
    highest = hn::Max(highest, hn::IfThenElse(too_high, none, candidates));
  }
  return hn::GetLane(hn::MaxOfLanes(wide, highest));
}

HWY_FLATTEN void apply_window(std::span<const float> window, const float* samples, float* out) {
  const float offset = dot(window, samples) / total(window);
  for_each_vector(window.size(), [=](auto d, std::size_t i) HWY_ATTR {
    const auto centred = hn::Sub(hn::LoadU(d, samples + i), hn::Set(d, offset));
    hn::StoreU(hn::Mul(centred, hn::LoadU(d, &window[i])), d, out + i);
  });
}

HWY_FLATTEN void real_powers(const float* pairs, std::size_t count, const float* cosines,
                             const float* sines, std::span<float> out) {
  for_each_vector(out.size(), [=](auto d, std::size_t i) HWY_ATTR {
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

HWY_FLATTEN void blend(std::span<float> into, float keep, const float* values, float gain) {
  for_each_vector(into.size(), [=](auto d, std::size_t i) HWY_ATTR {
    const auto kept = hn::Mul(hn::LoadU(d, &into[i]), hn::Set(d, keep));
    hn::StoreU(hn::MulAdd(hn::LoadU(d, values + i), hn::Set(d, gain), kept), d, &into[i]);
  });
}

HWY_FLATTEN void limit_to_neighbours(std::span<float> values, const float* means, float limit) {
  for_each_vector(values.size(), [=](auto d, std::size_t i) HWY_ATTR {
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

void from_s16(const std::byte* samples, std::span<float> out) {
  SUAVITY_KERNEL(from_s16)(samples, out);
}

float total(std::span<const float> values) { return SUAVITY_KERNEL(total)(values); }

float highest(std::span<const float> values) { return SUAVITY_KERNEL(highest)(values); }

Moments flush_and_measure(std::span<float> samples, float least, float pivot) {
  return SUAVITY_KERNEL(flush_and_measure)(samples, least, pivot);
}

std::size_t count_from(std::span<const float> values, float threshold) {
  return SUAVITY_KERNEL(count_from)(values, threshold);
}

float dot(std::span<const float> a, const float* b) { return SUAVITY_KERNEL(dot)(a, b); }

void filter_groups(const GroupFilter& filter, const float* samples, std::size_t sample_stride,
                   float* out, std::size_t out_stride, std::size_t count) {
  SUAVITY_KERNEL(filter_groups)(filter, samples, sample_stride, out, out_stride, count);
}

void sum_runs(const float* values, const std::uint16_t* starts, std::span<float> out) {
  SUAVITY_KERNEL(sum_runs)(values, starts, out);
}

void log2_above(std::span<const float> values, float floor, float* out) {
  SUAVITY_KERNEL(log2_values)(values, floor, out);
}

float nth_smallest(std::span<const float> values, std::size_t rank) {
  return SUAVITY_KERNEL(nth_smallest)(values, rank);
}

void apply_window(std::span<const float> window, const float* samples, float* out) {
  SUAVITY_KERNEL(apply_window)(window, samples, out);
}

void real_powers(const float* pairs, std::size_t count, const float* cosines, const float* sines,
                 std::span<float> out) {
  SUAVITY_KERNEL(real_powers)(pairs, count, cosines, sines, out);
}

void blend(std::span<float> into, float keep, const float* values, float gain) {
  SUAVITY_KERNEL(blend)(into, keep, values, gain);
}

void limit_to_neighbours(std::span<float> values, const float* means, float limit) {
  SUAVITY_KERNEL(limit_to_neighbours)(values, means, limit);
}

}  // namespace suavity::kernels
#endif
