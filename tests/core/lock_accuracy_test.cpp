// Prints the figures under "The right cycle" in docs/accuracy.md, and holds each to its target.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <functional>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "tests/core/recordings.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

/// Steps evenly through a range of ratios, in an order that depends on `stride`.
double spread_over(double low, double high, int index, int stride) {
  return low * std::pow(high / low, index * stride % 61 / 60.0);
}

Sound hum(double frequency_hz, double length) {
  return tone([=](double) { return frequency_hz; }, {1, 0.5, 0.35, 0.2}, length);
}

/// Adds something to the sound of a machine with this index.
using Disturbance = std::function<Sound(Sound, int index, double length)>;

Disturbance knocking_neighbour(double level_db) {
  return [=](Sound sound, int index, double length) {
    const Knocker other =
        random_knocker(8000 + index, spread_over(0.031, 0.73, index, 23), 1 + index / 2 % 4);
    return mixed(std::move(sound), play(other, length), std::pow(10, level_db / 20), 0.013);
  };
}

Disturbance humming_neighbour(double level_db) {
  return [=](Sound sound, int index, double length) {
    return mixed(std::move(sound), hum(spread_over(91, 730, index, 23), length),
                 std::pow(10, level_db / 20));
  };
}

Sound add_mains_hum(Sound sound, int index, double length) {
  return mixed(std::move(sound), hum(index % 2 == 0 ? 50 : 60, length), std::pow(10, -15.0 / 20));
}

Sound lose_a_tenth(Sound sound, int index, double /*length*/) {
  for (std::size_t at = index % 9 * kRateHz / 10 + 1000; at + kRateHz / 10 < sound.size();
       at += kRateHz) {
    std::fill_n(&sound[at], kRateHz / 10, std::numeric_limits<float>::quiet_NaN());
  }
  return sound;
}

/// Of every four machines, three knock and one hums.
void expect_right_periods(const char* name, int machines, const Disturbance& disturb) {
  int right = 0;
  int readings = 0;
  int right_readings = 0;
  for (int index = 0; index < machines; ++index) {
    const bool hums = index % 4 == 3;
    const double period =
        hums ? 1 / spread_over(130, 1040, index, 7) : spread_over(0.025, 0.8, index, 7);
    const double length = std::max(6.0, 14 * period);
    const Sound alone = hums
                            ? hum(1 / period, length)
                            : play(random_knocker(7000 + index, period, 1 + index / 4 % 6), length);
    const Analysis analysis = analyse(disturb(with_noise(alone, 20, index), index, length));
    const auto is_right = [&](const Reading& reading) {
      if (!reading.window) return false;
      const double heard =
          hums ? 1 / reading.window->fundamental_hz.value_or(1) : reading.window->period_seconds;
      return std::abs(heard / period - 1) < 0.01;
    };
    right += is_right(analysis.summary);
    for (const Reading& reading : analysis.readings) {
      if (seconds(reading.stream_time) < std::max(3.0, 6 * period)) continue;
      ++readings;
      right_readings += is_right(reading);
    }
  }
  fmt::print("  {}: the right period for {} of {} machines, in {} of {} readings\n", name, right,
             machines, right_readings, readings);
  EXPECT_GE(right, 0.95 * machines) << name;
}

TEST(SyntheticLock, TheLouderMachineWins) {
  expect_right_periods("a knocking neighbour at -6 dB", 80, knocking_neighbour(-6));
  expect_right_periods("a humming neighbour at -6 dB", 40, humming_neighbour(-6));
}

TEST(SyntheticLock, HoldsBesideFaintSoundsAndThroughLosses) {
  expect_right_periods("a knocking neighbour at -15 dB", 40, knocking_neighbour(-15));
  expect_right_periods("a humming neighbour at -15 dB", 20, humming_neighbour(-15));
  expect_right_periods("mains hum at -15 dB", 20, add_mains_hum);
  expect_right_periods("100 ms lost in every second", 40, lose_a_tenth);
}

class RecordedLock : public ::testing::Test {
 protected:
  void SetUp() override {
    if (!have_recordings()) GTEST_SKIP() << "SUAVITY_RECORDINGS is not set";
  }
};

TEST_F(RecordedLock, AnIdlingCompressorHasOnePeriodAllDay) {
  int clips = 0;
  int alike = 0;
  for (const char* day : {"compressor-days/march-29/rest", "compressor-days/march-30/rest"}) {
    for (const Recording& clip : recordings(day)) {
      const auto window = analyse(clip.sound, {}, clip.rate_hz).summary.window;
      ++clips;
      // Its tone lies from 490 to 505 Hz.
      alike += window && std::abs(window->period_seconds * 497.5 / 5 - 1) < 0.02 &&
               std::abs(window->fundamental_hz.value_or(0) / 497.5 - 1) < 0.02;
    }
  }
  fmt::print("  idling compressor: {} of {} clips on five waves of its tone\n", alike, clips);
  EXPECT_GE(alike, 0.97 * clips);
}

/// The mean of the engine's measured speed between two times.
double measured_rpm(double from, double to) {
  std::ifstream file(std::string(std::getenv("SUAVITY_RECORDINGS")) + "/engine-run-up/rpm.csv");
  std::vector<double> speeds;
  std::string line;
  for (std::getline(file, line); std::getline(file, line);) {
    const double time = std::stod(line);
    if (time >= from && time <= to) speeds.push_back(std::stod(line.substr(line.find(',') + 1)));
  }
  return mean(speeds);
}

TEST_F(RecordedLock, AnEngineKeepsItsMultipleThroughARunUp) {
  const Recording engine = recordings("engine-run-up").at(0);
  Settings settings;
  settings.pulses_per_turn = 2;
  const Analysis analysis = analyse(engine.sound, settings, engine.rate_hz);
  const auto close = std::ranges::count_if(analysis.readings, [](const Reading& reading) {
    const double end = seconds(reading.stream_time);
    const double rpm = measured_rpm(end - seconds(reading.duration), end);
    return reading.window && std::abs(reading.window->period_seconds * rpm / 30 - 1) <= 0.03 &&
           std::abs(reading.window->rpm.value_or(0) / rpm - 1) <= 0.03;
  });
  fmt::print("  engine run-up: {} of {} readings within 3 % on half a turn\n", close,
             analysis.readings.size());
  EXPECT_GE(close, 18);
}

}  // namespace
}  // namespace suavity::test
