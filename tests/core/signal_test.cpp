#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <vector>

#include "suavity/signal/decode.h"
#include "suavity/signal/history.h"
#include "suavity/signal/intake.h"
#include "suavity/signal/rate.h"
#include "tests/core/test_machines.h"

namespace suavity {
namespace {

using test::Sound;

constexpr double kTurn = 2 * std::numbers::pi;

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
                            192000, 192001, 250000, 767999, 768000}) {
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
