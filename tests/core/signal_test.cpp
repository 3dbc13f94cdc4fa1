#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <cstring>
#include <numbers>
#include <numeric>
#include <vector>

#include "suavity/signal/decode.h"
#include "suavity/signal/fft.h"
#include "suavity/signal/history.h"
#include "suavity/signal/intake.h"
#include "suavity/signal/kernels.h"
#include "suavity/signal/rate.h"
#include "tests/core/test_machines.h"

namespace suavity {
namespace {

using test::Sound;

constexpr double kTurn = 2 * std::numbers::pi;

/// Runs a test on each instruction set that this processor has, and compares with plain loops.
class Kernels : public ::testing::TestWithParam<std::int64_t> {
 protected:
  void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }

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

INSTANTIATE_TEST_SUITE_P(Targets, Kernels, ::testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& target) { return hwy::TargetName(target.param); });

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

TEST_P(Kernels, Sums) {
  double sum = 0;
  double squares = 0;
  double dot = 0;
  float peak = 0;
  std::size_t high = 0;
  for (std::size_t i = 0; i < a_.size(); ++i) {
    sum += a_[i] - 0.25;
    squares += (a_[i] - 0.25) * (a_[i] - 0.25);
    dot += a_[i] * b_[i];
    peak = std::max(peak, std::abs(a_[i]));
    high += std::abs(a_[i]) >= 0.9F ? 1 : 0;
  }
  const kernels::Moments moments = kernels::moments(a_, 0.25F, 0.9F);
  EXPECT_NEAR(moments.sum, sum, 1e-3);
  EXPECT_NEAR(moments.sum_of_squares, squares, 1e-3);
  EXPECT_EQ(moments.peak, peak);
  EXPECT_EQ(moments.at_threshold, high);
  EXPECT_NEAR(kernels::dot(a_, b_.data()), dot, 1e-4);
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
  Sound flushed = a_;
  std::ranges::transform(a_, powers.begin(), [](float value) { return value * value; });
  const double offset = std::inner_product(powers.begin(), powers.end(), b_.begin(), 0.0) /
                        std::accumulate(powers.begin(), powers.end(), 0.0);
  kernels::apply_window(powers, b_.data(), windowed.data());
  kernels::log2_above(powers, 1e-3F, logs.data());
  kernels::blend(blended, 0.75F, b_.data(), 2);
  kernels::flush_below(flushed, 0.2F);
  Sound limited = a_;
  kernels::limit_to_neighbours(limited, &b_[1], 0.5F);
  for (std::size_t i = 0; i < a_.size(); ++i) {
    ASSERT_NEAR(windowed[i], (b_[i] - offset) * powers[i], 1e-6);
    ASSERT_NEAR(logs[i], std::log2(powers[i] + 1e-3), 0.002);
    ASSERT_NEAR(blended[i], 0.75 * a_[i] + 2 * b_[i], 1e-6);
    ASSERT_NEAR(limited[i], std::min(a_[i], (b_[i] + b_[i + 1] + b_[i + 2]) / 2), 1e-6);
    ASSERT_EQ(flushed[i], std::abs(a_[i]) < 0.2F ? 0 : a_[i]);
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

TEST_P(Kernels, Polyphase) {
  const std::vector<std::uint32_t> samples{5, 7, 10, 12, 15, 17, 20, 22, 25, 27, 30};
  const std::vector<std::uint32_t> coefficients{0, 48, 0, 48, 0, 48, 0, 48, 96, 48, 0};
  Sound out(samples.size());
  kernels::polyphase(a_.data(), 3, samples.data(), b_.data(), coefficients.data(), 48, out);
  for (std::size_t n = 0; n < out.size(); ++n) {
    double sum = 0;
    for (std::size_t i = 0; i < 48; ++i) sum += a_[samples[n] - 3 + i] * b_[coefficients[n] + i];
    EXPECT_NEAR(out[n], sum, 1e-5);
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
  kernels::scale_within(scaled, factors, 3);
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

TEST(Decode, ReadsEveryFormatInEitherOrderFromAnyChannel) {
  struct Case {
    SampleType type;
    std::uint64_t minus_a_quarter;
  };
  for (const Case format :
       {Case{SampleType::kS16, 0xE000}, Case{SampleType::kS24, 0xE00000},
        Case{SampleType::kS24In32, 0x00E00000}, Case{SampleType::kS32, 0xE0000000},
        Case{SampleType::kF32, std::bit_cast<std::uint32_t>(-0.25F)},
        Case{SampleType::kF64, std::bit_cast<std::uint64_t>(-0.25)}}) {
    for (const std::endian order : {std::endian::little, std::endian::big}) {
      for (const int channels : {1, 3}) {
        const FrameLayout layout{format.type, order, channels, channels - 1};
        const std::size_t size = sample_bytes(format.type);
        std::vector<std::byte> frames(2 * frame_bytes(layout));
        for (std::size_t i = 0; i < size; ++i) {
          frames[frames.size() - 1 - (order == std::endian::big ? i : size - 1 - i)] =
              static_cast<std::byte>(format.minus_a_quarter >> 8 * i);
        }
        Sound out(2, 1);
        decode(frames.data(), layout, out);
        EXPECT_EQ(out, (Sound{0, -0.25F}));
      }
    }
  }
}

TEST(History, ReadsAcrossTheWrapAndPastBothEnds) {
  History<int> history(4);
  history.append(std::vector{1, 2, 3});
  history.append(std::vector{4, 5, 6});
  std::vector<int> out(7);
  history.read(0, out);
  EXPECT_EQ(out, (std::vector{0, 0, 3, 4, 5, 6, 6}));
}

Sound sine(double frequency_hz, int rate_hz) {
  Sound sound(rate_hz);
  for (int i = 0; i < rate_hz; ++i) {
    sound[i] = static_cast<float>(0.5 * std::sin(kTurn * frequency_hz * i / rate_hz));
  }
  return sound;
}

Sound taken_in(const Sound& sound, int rate_hz) {
  Intake intake(rate_hz);
  Sound out;
  for (std::size_t done = 0; done < sound.size();) {
    const std::size_t count = std::min(intake.room().size(), sound.size() - done);
    std::copy_n(&sound[done], count, intake.room().begin());
    intake.wrote(count);
    done += count;
    const auto block = intake.take().sound;
    out.insert(out.end(), block.begin(), block.end());
  }
  return out;
}

struct Purity {
  double gain_db;
  double rest_db;
};

/// Of half a second of sound that should be the sine of this frequency, in dB against that sine.
Purity purity(const Sound& sound, double frequency_hz) {
  constexpr int kCount = kAnalysisRateHz / 2;
  double real = 0;
  double imaginary = 0;
  double power = 0;
  for (int i = kCount - 300; i < 2 * kCount - 300; ++i) {
    real += sound[i] * std::cos(kTurn * frequency_hz * i / kAnalysisRateHz) / kCount;
    imaginary += sound[i] * std::sin(kTurn * frequency_hz * i / kAnalysisRateHz) / kCount;
    power += static_cast<double>(sound[i]) * sound[i] / kCount;
  }
  const double tone = 2 * (real * real + imaginary * imaginary);
  return {10 * std::log10(tone / 0.125), 10 * std::log10(std::abs(power - tone) / 0.125)};
}

TEST(Intake, KeepsANotesPitchAndLevelFromEveryRate) {
  for (const int rate_hz : {3200, 8000, 11025, 16000, 19200, 22050, 44100, 44101, 48000, 96000,
                            192000, 250000, 768000}) {
    for (const double note_hz : {100.0, 2 * std::floor(std::min(7900.0, 0.44 * rate_hz) / 2)}) {
      SCOPED_TRACE(std::to_string(note_hz) + " Hz at " + std::to_string(rate_hz));
      const Sound sound = taken_in(sine(note_hz, rate_hz), rate_hz);
      ASSERT_NEAR(sound.size(), kAnalysisRateHz, kBlock);
      EXPECT_NEAR(purity(sound, note_hz).gain_db, 0, 0.1);
      EXPECT_LT(purity(sound, note_hz).rest_db, -48);
    }
  }
}

TEST(Intake, LetsNoAliasFallOnANote) {
  for (const int rate_hz : {44100, 48000, 96000}) {
    EXPECT_LT(purity(taken_in(sine(11300, rate_hz), rate_hz), kAnalysisRateHz - 11300).gain_db,
              -60);
  }
}

TEST(Intake, BridgesLostPacketsFarMoreQuietlyThanZeros) {
  const auto rest_db_with = [](float filler) {
    Sound sound = sine(440, 48000);
    for (std::size_t hole = 4090; hole < sound.size() - 48; hole += 4800) {
      std::fill_n(&sound[hole], 48, filler);
    }
    return purity(taken_in(sound, 48000), 440).rest_db;
  };
  EXPECT_GT(rest_db_with(0), -22);
  EXPECT_LT(rest_db_with(NAN), -45);
}

}  // namespace
}  // namespace suavity
