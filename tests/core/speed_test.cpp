// Which machine gets the lock, and how its period is told as a tone and in rpm.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <span>
#include <utility>
#include <vector>

#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

Sound hum(double frequency_hz, double length,
          const std::vector<double>& harmonics = {1, 0.5, 0.3}) {
  return tone([=](double) { return frequency_hz; }, harmonics, length);
}

Sound piston(double period_seconds, double length) {
  return play({period_seconds,
               {400, {{0, {400, 800, 2016}}, {0.25, {600, 1512}}, {0.625, {534, 1068, 2691}}}},
               {1, 0.6, 0.7}},
              length);
}

Sound firings(double period_seconds, const std::vector<double>& strengths, double length) {
  Knocker engine{period_seconds, {900, {}}, strengths};
  for (std::size_t i = 0; i < strengths.size(); ++i) {
    engine.cycle.chords.push_back(
        {static_cast<double>(i) / static_cast<double>(strengths.size()), {900, 2400}});
  }
  return play(engine, length);
}

Sound with_hole(Sound sound, double at_seconds, double length) {
  std::fill_n(sound.begin() + std::lround(at_seconds * kRateHz), std::lround(length * kRateHz),
              std::numeric_limits<float>::quiet_NaN());
  return sound;
}

Settings knowing(double rpm, double pulses_per_turn = 0) {
  Settings settings;
  settings.rpm = rpm;
  settings.pulses_per_turn = pulses_per_turn;
  return settings;
}

Window heard(const Sound& sound, const Settings& settings = {}) {
  return analyse(with_noise(sound, 20), settings).summary.window.value();
}

TEST(Speed, KnocksGiveRpmAndNoTone) {
  const Window window = heard(piston(0.12, 3));
  EXPECT_EQ(window.basis, Basis::kKnocks);
  EXPECT_NEAR(window.rpm.value(), 500, 0.5);
  EXPECT_FALSE(window.fundamental_hz);
}

TEST(Speed, AToneGivesItsFundamentalAndNoRpmWhateverTheRange) {
  for (const double shortest : {0.005, 0.01, 0.02}) {
    Settings settings;
    settings.min_period = nanoseconds(shortest);
    const Window window = heard(hum(493, 2), settings);
    EXPECT_EQ(window.basis, Basis::kTone);
    EXPECT_NEAR(window.fundamental_hz.value(), 493, 0.2);
    EXPECT_FALSE(window.rpm);
  }
}

TEST(Speed, KnocksTooFastForTheRangeAreABuzzWithoutRpm) {
  Knocker buzzer{1 / 230.0, {3000, {{0, {3000, 5100}}}}, {1}, 5};
  buzzer.incoherent = true;
  const Window window = heard(play(buzzer, 3));
  EXPECT_NEAR(window.fundamental_hz.value(), 230, 1);
  EXPECT_FALSE(window.rpm);
}

TEST(Speed, ThePulsesOrTheNameplateTellAToneItsTurn) {
  for (const Settings& settings : {knowing(0, 6), knowing(2950), knowing(2950, 6)}) {
    const Window window = heard(hum(297, 3), settings);
    EXPECT_NEAR(window.rpm.value(), 2970, 3);
  }
  // Eleven waves are nearer to the nameplate speed.
  EXPECT_NEAR(heard(hum(297, 3), knowing(1600, 12)).rpm.value(), 1485, 2);
}

TEST(Speed, ALowHumIsNoKnocking) {
  for (const double frequency_hz : {33.0, 41.0, 58.0, 75.0, 97.0}) {
    for (const auto& harmonics :
         {std::vector{1.0, 0.5, 0.33, 0.0, 0.2}, {1, 0.5, 0.33, 0.25, 0.2, 0.17, 0.14, 0.12}}) {
      const Reading reading = analyse(with_noise(hum(frequency_hz, 3, harmonics), 30)).summary;
      EXPECT_NEAR(reading.window.value().fundamental_hz.value_or(0), frequency_hz, 0.1);
      EXPECT_FALSE(reading.window->rpm) << frequency_hz;
      EXPECT_FALSE(reading.signature.value().knock_period_seconds) << frequency_hz;
    }
  }
}

TEST(Speed, AnOddNumberOfCylindersHasTheSameSpeedAndNotesWithTheNameplate) {
  for (const double pulses : {0.5, 1.5, 2.5}) {
    const Sound engine = hum(pulses * 4400 / 60, 3, {1, 0.5, 0.15, 0, 0.1});
    const double overall = heard(engine).suavity.overall;
    for (const double rpm : {0, 4500}) {
      const Window window = heard(engine, knowing(rpm, pulses));
      EXPECT_NEAR(window.rpm.value(), 4400, 10) << pulses << " at " << rpm;
      if (window.basis == Basis::kTone) {
        EXPECT_NEAR(window.suavity.overall, overall, 0.005) << pulses << " at " << rpm;
      }
    }
  }
}

TEST(Speed, PulsesThatContradictTheNameplateGiveNoSpeed) {
  const Window window = heard(hum(499, 3), knowing(1500, 14));
  EXPECT_NEAR(window.fundamental_hz.value(), 499, 0.2);
  EXPECT_FALSE(window.rpm);
  // The pulses' second harmonic, though 13 waves are nearer to the nameplate speed.
  EXPECT_NEAR(heard(hum(499, 3), knowing(2350, 6)).rpm.value(), 2495, 3);
  // Only three waves are near it.
  EXPECT_NEAR(heard(hum(147, 3), knowing(2950, 7)).rpm.value(), 2940, 3);
}

TEST(Speed, TheEndOfTheSoundDoesNotStretchTheLastCycle) {
  Sound low = white_noise(3.1, 1, 0.002);
  for (std::size_t i = 0; i < low.size(); ++i) {
    const auto ring = [i](double delay, double hz) {
      const double since = std::fmod(static_cast<double>(i) / kRateHz + 0.12 - delay, 0.12);
      return 0.15 * std::exp(-100 * since) * std::sin(2 * std::numbers::pi * hz * since);
    };
    low[i] += static_cast<float>(ring(0, 150) + ring(0, 300) + 0.8 * ring(0.03, 220));
  }
  for (const double length : {2.99, 2.995, 3.0, 3.005, 3.01}) {
    const Window window =
        analyse(std::span(low).first(std::lround(length * kRateHz))).summary.window.value();
    EXPECT_NEAR(window.period_seconds, 0.12, 1e-4) << length;
  }
}

TEST(Speed, UnequalBladesDoNotDivideTheSpeedTwice) {
  const Sound fan = hum(48, 3, {0.3, 0.3, 0.2, 0.2, 2});
  EXPECT_NEAR(heard(fan, knowing(0, 5)).rpm.value(), 2880, 5);
}

TEST(Speed, ThePulsesCountEvenKnocksOnly) {
  EXPECT_NEAR(heard(firings(0.2, {1, 1, 1, 1}, 4), knowing(0, 4)).rpm.value(), 300, 1);
  EXPECT_NEAR(heard(firings(0.2, {1, 0.6, 0.7, 0.55}, 6), knowing(0, 4)).rpm.value(), 300, 1);
  // Four cylinders of a four-stroke engine fire in two turns.
  EXPECT_NEAR(heard(firings(0.2, {1, 0.6, 0.7, 0.55}, 6), knowing(0, 2)).rpm.value(), 600, 2);
  for (const double pulses : {1, 3}) {
    EXPECT_NEAR(heard(piston(0.12, 3), knowing(0, pulses)).rpm.value(), 500, 1);
  }
}

TEST(Speed, AToneKeepsOneMultipleAroundARoundFrequency) {
  for (const double frequency_hz : {490, 499, 502, 510}) {
    EXPECT_NEAR(heard(hum(frequency_hz, 2)).period_seconds * frequency_hz, 5, 0.01);
  }
}

TEST(Speed, AToneKeepsItsMultipleThroughARunUpAndADropout) {
  const auto frequency_hz = [](double time) {
    return 190 * std::exp(0.1 * std::max(time - 1, 0.0));
  };
  Sound sound = tone(frequency_hz, {1, 0.4, 0.3}, 13);
  std::fill_n(sound.begin() + 5 * kRateHz, 3 * kRateHz / 2, 0.0F);
  const Analysis analysis = analyse(with_noise(sound, 10));
  for (const Reading& reading : analysis.readings) {
    const double time = seconds(reading.stream_time);
    if (time > 5 && time < 8) continue;
    const Window window = reading.window.value();
    EXPECT_NEAR(window.period_seconds * window.fundamental_hz.value(), 2, 1e-6) << time;
    EXPECT_NEAR(*window.fundamental_hz / frequency_hz(time - 0.6), 1, 0.04) << time;
  }
}

TEST(MainsHum, IsNamedAndIsNoSpeed) {
  for (const double mains_hz : {49.95, 60.05, 100.0, 120.0}) {
    const Window window = heard(hum(mains_hz, 3), knowing(0, 2));
    EXPECT_EQ(window.basis, Basis::kMainsHum) << mains_hz;
    EXPECT_NEAR(window.fundamental_hz.value(), mains_hz, 0.1);
    EXPECT_FALSE(window.rpm);
  }
  EXPECT_EQ(heard(hum(49.5, 3)).basis, Basis::kTone);
}

TEST(MainsHum, IsNeverTheNameplateSpeed) {
  for (const double mains_hz : {50.02, 59.97}) {
    for (const auto& harmonics :
         {std::vector{1.0, 0.5, 0.33, 0.0, 0.2, 0.0, 0.14, 0.0, 0.11}, {0, 1, 0, 0.6, 0, 0.5}}) {
      for (const double snr_db : {-6, 10, 50}) {
        const Sound sound = with_noise(hum(mains_hz, 4, harmonics), snr_db);
        for (const double rpm : {730, 970, 1170, 1450, 1750, 2950, 3550}) {
          for (const Reading& reading : analyse(sound, knowing(rpm)).readings) {
            EXPECT_NE(reading.state, State::kRunning) << mains_hz << " Hz at " << snr_db << " dB, "
                                                      << rpm << " rpm, " << harmonics.size();
          }
        }
      }
    }
  }
}

TEST(MainsHum, DoesNotHideAShaftBesideIt) {
  const Sound shaft = hum(24.3, 5, {1, 0.7, 0.5, 0.5, 0.3, 0.3});
  EXPECT_NEAR(heard(mixed(shaft, hum(50, 5), 3), knowing(1450)).rpm.value(), 1458, 3);
}

TEST(Neighbour, TheLouderOfTwoMachinesWins) {
  const std::vector<std::pair<Sound, double>> machines{{piston(0.23, 6), 0.23},
                                                       {firings(0.131, {1}, 6), 0.131},
                                                       {hum(297, 6), 3 / 297.0},
                                                       {hum(173, 6), 2 / 173.0}};
  for (const auto& [loud, period] : machines) {
    for (const auto& [quiet, other_period] : machines) {
      if (other_period == period) continue;
      EXPECT_NEAR(heard(mixed(loud, quiet, 0.5)).period_seconds / period, 1, 0.005)
          << period << " s beside " << other_period;
    }
  }
}

TEST(Neighbour, AMachineThatStartsTakesTheLockFromAQuieterOne) {
  for (const Sound& neighbour : {firings(0.131, {1}, 20), hum(173, 20)}) {
    for (const auto& [machine, period] :
         {std::pair{piston(0.23, 14), 0.23}, {hum(297, 14), 3 / 297.0}}) {
      const Analysis analysis = analyse(with_noise(mixed(neighbour, machine, 2, 6), 30));
      EXPECT_NEAR(analysis.readings.back().window.value().period_seconds / period, 1, 0.005);
    }
  }
}

TEST(Dropouts, AreNoCycleAndBreakNone) {
  const auto every_second = [](Sound sound) {
    for (int second = 0; second < 8; ++second)
      sound = with_hole(std::move(sound), second + 0.4, 0.1);
    return analyse(sound);
  };
  for (const Reading& reading : every_second(white_noise(8, 1)).readings) {
    EXPECT_NE(reading.state, State::kRunning);
  }
  for (const auto& [machine, period] :
       {std::pair{piston(0.1, 8), 0.1}, {piston(0.25, 8), 0.25}, {hum(297, 8), 3 / 297.0}}) {
    const Analysis analysis = every_second(with_noise(machine, 20));
    for (const Reading& reading : std::span(analysis.readings).subspan(2)) {
      EXPECT_NEAR(reading.window.value().period_seconds / period, 1, 0.005) << period;
    }
  }
}

}  // namespace
}  // namespace suavity::test
