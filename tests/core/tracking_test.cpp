#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

Knocker piston(double period_seconds) {
  return {period_seconds,
          {400, {{0, {400, 800, 2016}}, {0.25, {600, 1512}}, {0.5, {534, 1068, 2691}}}},
          {1, 0.6, 0.7}};
}

/// Readings from the one at `from_seconds` on must all have this period.
void expect_running(const Analysis& analysis, double from_seconds, double period_seconds,
                    double tolerance = 0.003) {
  for (const Reading& reading : analysis.readings) {
    if (seconds(reading.stream_time) < from_seconds) continue;
    SCOPED_TRACE(seconds(reading.stream_time));
    ASSERT_EQ(reading.state, State::kRunning);
    EXPECT_NEAR(reading.window->period_seconds / period_seconds, 1, tolerance);
  }
}

TEST(Tracking, PicksTheRevolutionOverTheFiringInterval) {
  for (const double period : {0.05, 0.12, 0.6}) {
    Knocker engine{period, {900, {}}, {1, 0.6, 0.7, 0.55}};
    for (const double pulse : {0.0, 0.25, 0.5, 0.75})
      engine.cycle.chords.push_back({pulse, {900, 2400}});
    expect_running(analyse(with_noise(play(engine, 8), 15)), 4, period);
  }
}

TEST(Tracking, EqualKnocksAreOneCycleEach) {
  Knocker engine{0.2, {900, {{0, {900, 2400}}, {0.5, {900, 2400}}}}, {1, 1}};
  expect_running(analyse(with_noise(play(engine, 20), 10)), 1, 0.1);
}

TEST(Tracking, MeasuresJitterAndHoldsItsMultiple) {
  Knocker engine = piston(0.109);
  engine.jitter = 0.02;
  const Analysis analysis = analyse(with_noise(play(engine, 40), 10));
  expect_running(analysis, 1, 0.109, 0.02);
  EXPECT_NEAR(analysis.summary.window->period_stddev_seconds / 0.109, 0.02, 0.005);
}

TEST(Tracking, RoundingDoesNotMoveTheMarksOfAnUnsteadyMachine) {
  for (int seed = 1; seed <= 6; ++seed) {
    const Sound sound = with_noise(breather(seed, 0.05, 6), 3, seed);
    const auto exact = analyse(sound).summary.window;
    const auto rounded = analyse(mixed(sound, sound, 1e-6)).summary.window;
    ASSERT_TRUE(exact && rounded) << seed;
    EXPECT_NEAR(rounded->period_stddev_seconds / exact->period_stddev_seconds, 1, 1e-4) << seed;
  }
}

TEST(Tracking, MisfiresAtRandomAreNoLongerCycle) {
  constexpr std::size_t kCycle = kRateHz / 10;
  for (const double snr_db : {10.0, 60.0}) {
    for (int seed = 0; seed < 4; ++seed) {
      SCOPED_TRACE(testing::Message() << snr_db << " dB, seed " << seed);
      Sound sound = play(piston(0.1), 20);
      std::mt19937 random(seed);
      for (std::size_t start = 0; start < sound.size(); start += kCycle) {
        if (random() % 8 == 0) std::fill_n(&sound[start + kCycle / 4], kCycle / 4, 0.0F);
      }
      expect_running(analyse(with_noise(sound, snr_db)), 7, 0.1);
    }
  }
}

TEST(Tracking, ABuzzThatComesInSyllablesIsNoMachine) {
  Sound voice = play({0.0102, {700, {{0, {700, 1200, 2600}}}}, {1}}, 12);
  std::mt19937 random(1);
  for (std::size_t start = 0, length = 0; start < voice.size(); start += length) {
    length = std::min<std::size_t>(4000 + random() % 12000, voice.size() - start);
    for (std::size_t i = 0; i < length; ++i) {
      const float place = static_cast<float>(i) / static_cast<float>(length);
      voice[start + i] *= std::max(0.0F, std::min(8 * place, 1 - 1.3F * place));
    }
  }
  for (const Reading& reading : analyse(with_noise(voice, 30)).readings) {
    EXPECT_GT(reading.window ? reading.window->period_seconds : 1, 0.1);
  }
}

TEST(Tracking, SurvivesASplice) {
  for (const double cut : {0.2, 0.5, 0.8}) {
    Sound sound = with_noise(play(piston(0.4), 10), 10);
    const auto at = sound.begin() + 5 * kRateHz;
    sound.erase(at, at + static_cast<int>(cut * 0.4 * kRateHz));
    expect_running(analyse(sound), 2, 0.4);
  }
}

TEST(Tracking, SurvivesADroppedToolWithoutScoringIt) {
  const Sound machine = with_noise(play(piston(0.1), 12), 20);
  const Sound tool = play({0.6, {700, {{0, {733, 1777, 3111}}}}, {1}, 6}, 0.6);
  const Analysis clean = analyse(machine);
  const Analysis struck = analyse(mixed(machine, tool, 8, 6.13));
  expect_running(struck, 1, 0.1);
  for (std::size_t i = 0; i < clean.readings.size(); ++i) {
    EXPECT_NEAR(struck.readings[i].window->suavity.overall,
                clean.readings[i].window->suavity.overall, 0.02);
  }
}

TEST(Tracking, LetsGoWhenTheMachineStopsAndFindsItAgain) {
  for (const Sound& machine :
       {play(piston(0.1), 4), tone([](double) { return 300.0; }, {1, 0.5}, 4)}) {
    const Sound day = joined(joined(machine, Sound(4 * kRateHz)), machine);
    const auto in_silence = analyse(day).readings;
    const auto in_noise = analyse(with_noise(day, 10)).readings;
    for (const auto* readings : {&in_silence, &in_noise}) {
      EXPECT_EQ(readings->at(3).state, State::kRunning);
      EXPECT_EQ(readings->at(9).state, State::kRunning);
    }
    EXPECT_EQ(in_silence[4].state, State::kSilent);
    EXPECT_EQ(in_noise[5].state, State::kAperiodic);
    EXPECT_FALSE(in_noise[5].window);
  }
}

TEST(Tracking, TakesUpASuddenNewSpeed) {
  for (const double speed : {0.5, 0.75, 1.3, 2.0}) {
    Knocker engine = piston(0.1);
    engine.speed = [=](double time) { return time < 5 ? 1 : speed; };
    expect_running(analyse(with_noise(play(engine, 12), 10)), 9, 0.1 / speed);
  }
}

TEST(Tracking, AnOldLockGivesWayAsSoonWheneverTheSoundChanges) {
  constexpr std::size_t kCycle = kRateHz / 10;
  for (const int change : {36, 43, 50, 57}) {
    SCOPED_TRACE(change);
    const Sound steady = play(piston(0.1), change + 14);
    Sound misfiring = steady;
    for (std::size_t start = 10 * kCycle * change; start < steady.size(); start += 2 * kCycle) {
      std::fill_n(&misfiring[start], kCycle / 4, 0.0F);
    }
    expect_running(analyse(with_noise(misfiring, 20)), change + 12, 0.2);
    const Sound louder = mixed(steady, play(piston(0.137), 14), 3, change);
    expect_running(analyse(with_noise(louder, 20)), change + 12, 0.137, 0.01);
  }
}

TEST(Tracking, ASlowMachineIsRunningThroughItsSilences) {
  const Analysis analysis = analyse(play({1.9, {500, {{0, {500}}}}, {1}, 150}, 16));
  expect_running(analysis, 8, 1.9);
}

TEST(Tracking, KnocksCountForMoreThanAHumBesideThem) {
  const Sound hum = tone([](double) { return 100.0; }, {1, 0.3}, 10);
  expect_running(analyse(mixed(with_noise(play(piston(0.3), 10), 10), hum, 2)), 3, 0.3);
}

TEST(Tracking, CutsAToneAtItsSmallestMultipleInRange) {
  for (const auto& [frequency_hz, period] : {std::pair{30.0, 1 / 30.0},
                                             {50, 0.02},
                                             {100, 0.01},
                                             {120, 2 / 120.0},
                                             {297, 3 / 297.0},
                                             {500, 0.01},
                                             {4321, 44 / 4321.0}}) {
    for (const std::vector<double>& harmonics : {std::vector{1.0}, {0.5, 1, 0.4}}) {
      for (const double snr_db : {0.0, 80.0}) {
        if (frequency_hz > 4000 && harmonics.size() > 1) continue;
        SCOPED_TRACE(testing::Message() << frequency_hz << " Hz, " << harmonics.size()
                                        << " harmonics, " << snr_db << " dB");
        const Sound sound = tone([f = frequency_hz](double) { return f; }, harmonics, 3);
        expect_running(analyse(with_noise(sound, snr_db)), 1, period, 0.002);
      }
    }
  }
}

TEST(Tracking, KeepsTheMultipleWhileAToneDriftsOutOfRange) {
  const auto frequency_hz = [](double time) {
    return 490 * std::exp(0.05 * std::clamp(time - 2, 0.0, 4.0));
  };
  const Analysis analysis = analyse(with_noise(tone(frequency_hz, {1, 0.4, 0.3}, 9), 0));
  expect_running(analysis, 1, 5 / 540.0, 0.11);
  expect_running(analysis, 8, 5 / frequency_hz(9));
}

TEST(Tracking, GoesDownToOneMillisecond) {
  Settings settings;
  settings.min_period = kShortestPeriod;
  expect_running(analyse(tone([](double) { return 900.0; }, {1, 0.5}, 3), settings), 1, 1 / 900.0);
}

TEST(Tracking, ANameplateSpeedNarrowsTheSearch) {
  Settings settings;
  settings.rpm = 630;
  expect_running(analyse(with_noise(play(piston(0.1), 4), 10), settings), 1, 0.1);
  settings.rpm = 900;
  EXPECT_EQ(analyse(with_noise(play(piston(0.1), 4), 10), settings).summary.state,
            State::kAperiodic);
}

TEST(Tracking, ANameplateSpeedFindsTheShaftUnderABearingsKnocks) {
  Settings settings;
  settings.rpm = 1750;
  const Sound shaft = tone([](double) { return 29.5; }, {1, 0.7, 0.5, 0.5, 0.3, 0.3}, 6);
  const Sound bearing = play({1 / (29.5 * 5.415), {3000, {{0, {3000}}}}, {1}}, 6);
  expect_running(analyse(with_noise(mixed(bearing, shaft, 0.1), 15), settings), 2, 1 / 29.5);
}

TEST(Tracking, ThreeCyclesAreEnoughForAFileAndTwoAreNot) {
  for (const double period : {0.05, 0.109, 0.43, 1.5}) {
    const Sound sound = with_noise(play(piston(period), 4 * period), 20);
    for (const double phase : {0.0, 0.4}) {
      SCOPED_TRACE(testing::Message() << period << " s from " << phase);
      const auto cycles = [&](double count) {
        return analyse(std::span(sound).subspan(phase * period * kRateHz, count * period * kRateHz))
            .summary;
      };
      EXPECT_NEAR(cycles(3).window.value().period_seconds / period, 1, 0.01);
      EXPECT_NE(cycles(2).state, State::kRunning);
    }
  }
}

TEST(Tracking, AFileIsRunningIfCyclesCoverHalfOfItsSound) {
  const auto state_with = [](const Sound& rest) {
    return analyse(joined(with_noise(play(piston(0.1), 4), 10), rest)).summary.state;
  };
  EXPECT_EQ(state_with(white_noise(3, 1)), State::kRunning);
  EXPECT_EQ(state_with(white_noise(5, 1)), State::kAperiodic);
  EXPECT_EQ(state_with(Sound(20 * kRateHz)), State::kRunning);
}

}  // namespace
}  // namespace suavity::test
