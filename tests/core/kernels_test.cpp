#include "suavity/signal/kernels.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>
#include <numbers>
#include <numeric>
#include <vector>

#include "suavity/signal/aligned.h"
#include "suavity/signal/fft.h"
#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/instruction_sets.h"
#include "tests/core/test_machines.h"

namespace suavity {
namespace {

using test::Sound;

/// Runs a test on each instruction set that this processor has, and compares with plain loops.
class Kernels : public ::testing::TestWithParam<std::size_t> {
 protected:
  void SetUp() override { kernels::instruction_set = GetParam(); }
  void TearDown() override { kernels::instruction_set = kernels::instruction_sets().size() - 1; }

  static std::vector<Lanes> frames_of(const Sound& values) {
    std::vector<Lanes> frames(values.size() / kLanes);
    for (std::size_t t = 0; t < frames.size(); ++t)
      std::copy_n(&values[t * kLanes], kLanes, frames[t].begin());
    return frames;
  }

  // An odd length leaves a remainder at every vector width.
  Sound a_ = test::white_noise(1003.5 / test::kRateHz, 1, 0.5);
  Sound b_ = test::white_noise(0.05, 2, 0.5);
};

INSTANTIATE_TEST_SUITE_P(Targets, Kernels,
                         ::testing::Range<std::size_t>(0, kernels::instruction_sets().size()),
                         [](const auto& target) {
                           return kernels::instruction_sets()[target.param];
                         });

TEST_P(Kernels, ConvertSixteenBitsAtAnOddAddress) {
  std::vector<std::byte> bytes(1 + 2 * a_.size());
  const auto value = [](std::size_t i) { return static_cast<std::int16_t>(32768 + 977 * i); };
  for (std::size_t i = 0; i < a_.size(); ++i) {
    const std::int16_t sample = value(i);
    std::memcpy(&bytes[1 + 2 * i], &sample, 2);
  }
  kernels::from_s16(&bytes[1], a_);
  for (std::size_t i = 0; i < a_.size(); ++i) ASSERT_EQ(a_[i], value(i) / 32768.0);
}

TEST_P(Kernels, SumsOfEveryLength) {
  for (const std::size_t count : {0, 1, 3, 4, 7, 8, 15, 16, 17, 31, 32, 33, 50, 1003}) {
    Sound values(a_.begin(), a_.begin() + static_cast<std::ptrdiff_t>(count));
    EXPECT_NEAR(kernels::total(values), std::accumulate(values.begin(), values.end(), 0.0), 1e-4);
    EXPECT_NEAR(kernels::dot(values, b_.data()),
                std::inner_product(values.begin(), values.end(), b_.begin(), 0.0), 1e-4);
    EXPECT_EQ(kernels::count_from(values, 0.4F),
              std::ranges::count_if(values, [](float value) { return std::abs(value) >= 0.4F; }));
    for (float& value : values) value *= value;
    EXPECT_EQ(kernels::highest(values), count == 0 ? 0 : std::ranges::max(values));
  }
}

TEST_P(Kernels, MeasureWhatIsLeftAfterFlushing) {
  Sound flushed = a_;
  const kernels::Moments moments = kernels::flush_and_measure(flushed, 0.2F, 0.25F);
  double sum = 0;
  double squares = 0;
  float peak = 0;
  for (std::size_t i = 0; i < a_.size(); ++i) {
    ASSERT_EQ(flushed[i], std::abs(a_[i]) < 0.2F ? 0 : a_[i]);
    sum += flushed[i] - 0.25;
    squares += (flushed[i] - 0.25) * (flushed[i] - 0.25);
    peak = std::max(peak, std::abs(a_[i]));
  }
  EXPECT_NEAR(moments.sum, sum, 1e-3);
  EXPECT_NEAR(moments.sum_of_squares, squares, 1e-3);
  EXPECT_EQ(moments.peak, peak);
}

TEST_P(Kernels, SumRunsOfEveryWidth) {
  std::vector<std::uint16_t> starts{4};
  for (int width = 1; width < 20; ++width) starts.push_back(starts.back() + width);
  Sound sums(starts.size() - 1);
  kernels::sum_runs(a_.data(), starts.data(), sums);
  for (std::size_t run = 0; run < sums.size(); ++run) {
    EXPECT_NEAR(sums[run], std::accumulate(&a_[starts[run]], &a_[starts[run + 1]], 0.0), 1e-5);
  }
}

TEST_P(Kernels, RankAsSortingDoesAlsoAmongEqualValues) {
  for (std::size_t count = 1; count <= 70; ++count) {
    Sound values(count);
    for (std::size_t i = 0; i < count; ++i) values[i] = std::round(20 * a_[count + i]);
    Sound sorted = values;
    std::ranges::sort(sorted);
    for (std::size_t rank = 0; rank < count; ++rank) {
      ASSERT_EQ(kernels::nth_smallest(values, rank), sorted[rank]) << count << ' ' << rank;
    }
  }
}

TEST_P(Kernels, ElementwiseLoops) {
  Sound windowed(a_.size());
  Sound powers(a_.size());
  Sound logs(a_.size());
  Sound blended = a_;
  std::ranges::transform(a_, powers.begin(), [](float value) { return value * value; });
  const double offset = std::inner_product(powers.begin(), powers.end(), b_.begin(), 0.0) /
                        std::accumulate(powers.begin(), powers.end(), 0.0);
  kernels::apply_window(powers, b_.data(), windowed.data());
  kernels::log2_above(powers, 1e-3F, logs.data());
  kernels::blend(blended, 0.75F, b_.data(), 2);
  Sound limited = a_;
  kernels::limit_to_neighbours(limited, &b_[1], 0.5F);
  for (std::size_t i = 0; i < a_.size(); ++i) {
    ASSERT_NEAR(windowed[i], (b_[i] - offset) * powers[i], 1e-6);
    ASSERT_NEAR(logs[i], std::log2(powers[i] + 1e-3), 0.002);
    ASSERT_NEAR(blended[i], 0.75 * a_[i] + 2 * b_[i], 1e-6);
    ASSERT_NEAR(limited[i], std::min(a_[i], (b_[i] + b_[i + 1] + b_[i + 2]) / 2), 1e-6);
  }
}

TEST_P(Kernels, PowerSpectraAreThoseOfThePlainTransform) {
  Fft fft;
  for (const std::size_t size : {64, 512}) {
    const Sound window(size - 9, 1);
    const double offset = std::accumulate(a_.begin(), a_.begin() + std::ssize(window), 0.0) /
                          static_cast<double>(window.size());
    Sound power(size / 2 + 1);
    fft.power_spectrum(a_.data(), window, size, power);
    for (std::size_t bin = 0; bin < power.size(); ++bin) {
      std::complex<double> sum;
      for (std::size_t n = 0; n < window.size(); ++n) {
        sum += (a_[n] - offset) *
               std::polar(1.0, -2 * std::numbers::pi * static_cast<double>(bin * n) / size);
      }
      ASSERT_NEAR(power[bin], std::norm(sum), 1e-3) << bin;
    }
  }
}

TEST_P(Kernels, FilterGroupsTogetherAndAlone) {
  constexpr std::size_t kGroup = kernels::kPadding;
  AlignedVector<float> weights(100 * kGroup);
  kernels::GroupFilter filter{.weights = weights.data(), .taps = 48};
  for (std::size_t n = 0; n < kGroup; ++n) {
    filter.first_rows[n] = static_cast<std::uint32_t>(5 * n / 2);
    for (std::size_t i = 0; i < 48; ++i) weights[(5 * n / 2 + i) * kGroup + n] = b_[48 * n + i];
  }
  Sound out(2 * kGroup * 6);
  kernels::filter_groups(filter, a_.data(), 80, out.data(), 2 * kGroup, 6);
  for (std::size_t group = 0; group < 6; ++group) {
    for (std::size_t n = 0; n < kGroup; ++n) {
      const double sum =
          std::inner_product(&b_[48 * n], &b_[48 * n + 48], &a_[80 * group + 5 * n / 2], 0.0);
      EXPECT_NEAR(out[2 * kGroup * group + n], sum, 1e-5);
      EXPECT_EQ(out[2 * kGroup * group + kGroup + n], 0);
    }
  }
}

TEST_P(Kernels, ResampleFrames) {
  const std::vector<Lanes> a = frames_of(a_);
  std::vector<Lanes> halved(61);
  std::vector<Lanes> between(141);
  kernels::halve(a.data(), halved);
  kernels::interpolate(a.data(), 0.3F, 0.8F, between);
  for (std::size_t lane = 0; lane < kLanes; ++lane) {
    for (std::size_t t = 0; t < halved.size(); ++t) {
      ASSERT_NEAR(halved[t][lane],
                  (a[2 * t][lane] + 2 * a[2 * t + 1][lane] + a[2 * t + 2][lane]) / 4, 1e-6);
    }
    for (std::size_t i = 0; i < between.size(); ++i) {
      const double place = 0.3 + 0.8 * static_cast<double>(i);
      const auto t = static_cast<std::size_t>(place);
      ASSERT_NEAR(between[i][lane],
                  std::lerp(a[t][lane], a[t + 1][lane], place - std::floor(place)), 1e-4);
    }
  }
}

TEST_P(Kernels, CompareFrames) {
  const std::vector<Lanes> a = frames_of(a_);
  const std::vector<Lanes> b = frames_of(b_);
  std::vector<Lanes> moved = a;
  Sound mixed(a.size());
  kernels::mix(a, b[0], mixed.data());
  const Lanes overlap = kernels::overlap(a, b.data());
  const kernels::Deviations deviations = kernels::approach(moved, b.data(), 0.25F, 5);
  for (std::size_t t = 0; t < a.size(); ++t) ASSERT_NEAR(mixed[t], sum(a[t] * b[0]), 1e-5);
  for (std::size_t lane = 0; lane < kLanes; ++lane) {
    double common = 0;
    double plain = 0;
    double relative = 0;
    for (std::size_t t = 0; t < a.size(); ++t) {
      const double x = a[t][lane];
      const double y = b[t][lane];
      ASSERT_NEAR(moved[t][lane], 0.75 * x + 0.25 * y, 1e-6);
      common += std::min(x, y);
      plain += std::pow(x - y, 2);
      relative += std::pow((x - y) / ((x + y) / 2 + 5), 2);
    }
    EXPECT_NEAR(overlap[lane], common, 1e-4);
    EXPECT_NEAR(deviations.plain[lane], plain, 1e-4);
    EXPECT_NEAR(deviations.relative[lane], relative, 1e-5);
  }
}

TEST_P(Kernels, LoopsOverFrames) {
  const std::vector<Lanes> a = frames_of(a_);
  const std::vector<Lanes> b = frames_of(b_);
  const Lanes factors{Lanes::Half{2, 3, 4, 5}, Lanes::Half{6, 7, 8, 9}};
  std::vector<Lanes> products(19);
  std::vector<Lanes> scaled = a;
  std::vector<Lanes> logs = a;
  kernels::lagged_products(a, b.data(), products);
  kernels::scale_within(a, factors, 3, scaled.data());
  kernels::log2_above(logs, factors);
  for (std::size_t lane = 0; lane < kLanes; ++lane) {
    for (std::size_t lag = 0; lag < products.size(); ++lag) {
      double sum = 0;
      for (std::size_t t = 0; t < a.size(); ++t) sum += a[t][lane] * b[t + lag][lane];
      ASSERT_NEAR(products[lag][lane], sum, 1e-4);
    }
    for (std::size_t t = 0; t < a.size(); ++t) {
      ASSERT_EQ(scaled[t][lane], std::clamp(a[t][lane] * factors[lane], -3.0F, 3.0F));
      ASSERT_NEAR(logs[t][lane], std::log2(a[t][lane] + factors[lane]), 0.002);
    }
  }
}

TEST_P(Kernels, FilterBankCarriesItsStateAcrossCalls) {
  kernels::FilterBank bank;
  for (std::size_t lane = 0; lane < kLanes; ++lane) {
    bank.feedback1[lane] = 1.5F - 0.4F * static_cast<float>(lane);
    bank.feedback2[lane] = -0.7F;
    bank.output_gain[lane] = 0.01F;
    bank.slope_gain[lane] = 0.02F;
  }
  std::vector<Lanes> powers(100);
  kernels::band_powers(bank, a_.data(), std::span(powers).first(37));
  kernels::band_powers(bank, &a_[37 * kernels::kFrameSamples], std::span(powers).subspan(37));

  for (std::size_t lane = 0; lane < kLanes; ++lane) {
    std::vector<double> signal{0, 0};
    signal.insert(signal.end(), a_.begin(), a_.end());
    for (int stage = 0; stage < 2; ++stage) {
      const std::vector<double> input = signal;
      for (std::size_t n = 2; n < signal.size(); ++n) {
        signal[n] =
            input[n] - input[n - 2] + bank.feedback1[lane] * signal[n - 1] - 0.7 * signal[n - 2];
      }
    }
    for (std::size_t frame = 0; frame < powers.size(); ++frame) {
      double power = 0;
      for (std::size_t i = 0; i < kernels::kFrameSamples; ++i) {
        const std::size_t n = 2 + frame * kernels::kFrameSamples + i;
        power += 0.01 * std::pow(signal[n - 1], 2) + 0.02 * std::pow(signal[n] - signal[n - 2], 2);
      }
      ASSERT_NEAR(powers[frame][lane], power, 1e-3 * power);
    }
  }
}

}  // namespace
}  // namespace suavity
