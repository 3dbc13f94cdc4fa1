#include <gtest/gtest.h>

#include <cmath>
#include <limits>
#include <numbers>
#include <random>
#include <utility>
#include <vector>

#include "suavity/analysis/analyser.h"
#include "suavity/quality/meter.h"

namespace suavity {
namespace {

constexpr double kFullScaleDb = 100;
constexpr double kTurn = 2 * std::numbers::pi;

void add_tone(std::vector<float>& sound, double hz, double db_spl, int rate, double phase = 1) {
  const double amplitude = std::sqrt(2 * std::pow(10.0, (db_spl - kFullScaleDb) / 10));
  const double step = kTurn * hz / rate;
  double before = amplitude * std::sin(phase - step);
  double now = amplitude * std::sin(phase);
  const double twice_cosine = 2 * std::cos(step);
  for (float& sample : sound) {
    sample += static_cast<float>(now);
    before = std::exchange(now, twice_cosine * now - before);
  }
}

std::vector<float> tone(double hz, double db_spl, int rate = 48000) {
  std::vector<float> sound(rate);
  add_tone(sound, hz, db_spl, rate);
  return sound;
}

SoundQuality measure(const std::vector<float>& sound, int rate = 48000,
                     double calibration = kFullScaleDb) {
  QualityMeter meter(rate, calibration);
  meter.push(sound);
  return meter.whole().value();
}

TEST(SoundQuality, TonesHaveTheLoudnessThatTheStandardGives) {
  struct Case {
    double hz, db, sone;
  };
  for (const int rate : {16000, 44100, 48000, 192000}) {
    for (const auto [hz, db, sone] :
         {Case{250, 80, 14.655}, {1000, 60, 4.019}, {4000, 40, 1.549}}) {
      EXPECT_NEAR(measure(tone(hz, db, rate), rate).loudness_sone, sone, 0.05 * sone)
          << hz << " Hz at a rate of " << rate;
    }
  }
}

TEST(SoundQuality, CriticalBandsOfNoiseAt4SoneHaveTheSharpnessThatTheStandardGives) {
  struct Case {
    double low_hz, high_hz, acum;
  };
  std::mt19937 random(1);
  for (const auto [low_hz, high_hz, acum] :
       {Case{200, 300, 0.38}, {920, 1080, 1.00}, {3700, 4400, 2.82}}) {
    std::vector<float> noise(48000);
    for (int line = 0; line < 50; ++line) {
      const double phase = kTurn * static_cast<double>(random()) / std::mt19937::max();
      add_tone(noise, std::lerp(low_hz, high_hz, (line + 0.5) / 50), 43, 48000, phase);
    }
    double calibration = kFullScaleDb;
    SoundQuality quality = measure(noise);
    for (int i = 0; i < 3; ++i) {
      calibration += 10 * std::log2(4 / quality.loudness_sone);
      quality = measure(noise, 48000, calibration);
    }
    ASSERT_NEAR(quality.loudness_sone, 4, 0.02);
    EXPECT_NEAR(quality.sharpness_acum.value(), acum, 0.05 * acum) << low_hz;
  }
}

TEST(SoundQuality, TheLevelFollowsTheAWeightingAtEveryRate) {
  // The curve's tabulated values, at the exact frequencies of their bands.
  const std::vector<std::pair<double, double>> curve = {{31.62, -39.4}, {100, -19.1}, {251.2, -8.6},
                                                        {1000, 0},      {3162, 1.2},  {6310, -0.1},
                                                        {10000, -2.5},  {15849, -6.6}};
  for (const int rate : {1000, 8000, 16000, 44100, 192000, 768000}) {
    for (const auto& [hz, weight_db] : curve) {
      if (hz > 0.45 * rate) continue;
      EXPECT_NEAR(measure(tone(hz, 80, rate), rate).level_dba, 80 + weight_db, 0.25)
          << hz << " Hz at a rate of " << rate;
    }
  }
}

TEST(SoundQuality, AnOffsetAndALostSampleChangeNothing) {
  std::vector<float> sound = tone(1000, 40);
  const SoundQuality clean = measure(sound);
  for (float& sample : sound) sample += 0.2F;
  sound[30000] = std::numeric_limits<float>::quiet_NaN();
  EXPECT_NEAR(measure(sound).level_dba, clean.level_dba, 0.05);
  EXPECT_NEAR(measure(sound).loudness_sone, clean.loudness_sone, 0.02 * clean.loudness_sone);
}

TEST(SoundQuality, SilenceHasNoLoudnessAndNoSharpness) {
  const SoundQuality quality = measure(std::vector<float>(48000));
  EXPECT_EQ(quality.loudness_sone, 0);
  EXPECT_FALSE(quality.sharpness_acum);
  EXPECT_FALSE(QualityMeter(48000, kFullScaleDb).whole());
}

TEST(SoundQuality, EachIntervalHasItsOwnAndTheSummaryTheirMeanPower) {
  Settings settings;
  settings.calibration_db_spl = kFullScaleDb;
  settings.measure_sound_quality = true;
  std::vector<double> levels;
  Analyser analyser(settings, 48000, [&](const Reading& reading) {
    levels.push_back(reading.sound_quality.value().level_dba);
  });
  analyser.push(tone(1000, 60));
  analyser.push(tone(1000, 80));
  analyser.finish();
  ASSERT_EQ(levels.size(), 2U);
  EXPECT_NEAR(levels[0], 60, 0.1);
  EXPECT_NEAR(levels[1], 80, 0.1);
  EXPECT_NEAR(analyser.summary().sound_quality.value().level_dba, 77.0, 0.15);
}

}  // namespace
}  // namespace suavity
