// Prints every figure in docs/accuracy.md, and holds each to its target.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <string>

#include "tests/core/recordings.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

template <typename... Values>
void report(fmt::format_string<Values...> format, Values&&... values) {
  fmt::print("  {}\n", fmt::format(format, std::forward<Values>(values)...));
}

/// The overall score of each running reading after the first, which has only part of a window.
std::vector<double> overalls(const Analysis& analysis, std::size_t every = 1) {
  std::vector<double> values;
  for (std::size_t i = every; i < analysis.readings.size(); i += every) {
    if (const auto& window = analysis.readings[i].window) values.push_back(window->suavity.overall);
  }
  return values;
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values.at(values.size() / 2);
}

constexpr int kMachines = kKnockers;

Knocker machine(int index) { return numbered_knocker(index); }

TEST(Synthetic, PeriodAndLockTimeInNoise) {
  int locked = 0;
  int exact_at_once = 0;
  int exact = 0;
  for (int index = 0; index < kMachines; ++index) {
    const Knocker knocker = machine(index);
    const double deadline = std::max(1.0, 6 * knocker.period_seconds);
    Settings settings;
    settings.interval = nanoseconds(deadline);
    const Analysis analysis = analyse(with_noise(play(knocker, 3 * deadline), 0, index), settings);
    const auto within = [&](const Reading& reading, double tolerance) {
      return reading.window &&
             std::abs(reading.window->period_seconds / knocker.period_seconds - 1) <= tolerance;
    };
    locked += within(analysis.readings.front(), 0.01);
    exact_at_once += within(analysis.readings.front(), 0.002);
    exact += within(analysis.summary, 0.002);
  }
  report(
      "0 dB SNR: locked within 6 cycles or 1 s in {} of {}; period within 0.2 % in {} ({} at that "
      "moment)",
      locked, kMachines, exact, exact_at_once);
  EXPECT_EQ(locked, kMachines);
  EXPECT_EQ(exact, kMachines);
}

TEST(Synthetic, FollowsARamp) {
  int followed = 0;
  for (int index = 0; index < kMachines; ++index) {
    Knocker knocker = machine(index);
    const double period = knocker.period_seconds;
    const double start = std::max(1.0, 6 * period);
    const double rate = index / 6 % 2 == 0 ? -0.05 : 0.05;
    knocker.speed = [=](double time) {
      return std::exp(rate * std::clamp(time - start, 0.0, 6.0));
    };
    Settings settings;
    settings.window_cycles = 1;
    const Analysis analysis =
        analyse(with_noise(play(knocker, start + 6 + 4 * period), 0, index), settings);
    followed += std::ranges::all_of(analysis.readings, [&](const Reading& reading) {
      // A reading's cycles lie in the last second, or are the last that was complete.
      const double time = seconds(reading.stream_time);
      if (time < start) return true;
      const double now = period / knocker.speed(time);
      const double then = period / knocker.speed(time - 1 - 2 * now);
      return reading.window && reading.window->period_seconds > 0.98 * std::min(now, then) &&
             reading.window->period_seconds < 1.02 * std::max(now, then);
    });
  }
  report("5 %/s ramp at 0 dB SNR: followed in every reading in {} of {}", followed, kMachines);
  EXPECT_EQ(followed, kMachines);
}

TEST(Synthetic, ScoresMatchTheTruthAndHoldSteady) {
  int true_to_life = 0;
  int steady = 0;
  std::vector<double> errors;
  std::vector<double> deviations;
  for (int index = 0; index < kMachines; ++index) {
    const Knocker knocker = machine(index);
    Settings settings;
    settings.interval = nanoseconds(32 * knocker.period_seconds);
    const double windows = knocker.period_seconds < 0.3 ? 6 : 1;
    const Analysis analysis = analyse(
        with_noise(play(knocker, windows * 32 * knocker.period_seconds), 15, index), settings);
    const Suavity truth = score(knocker.cycle, Scale::manet());
    const Suavity heard = analysis.summary.window.value().suavity;
    errors.push_back(
        std::max({std::abs(heard.rhythmic - truth.rhythmic), std::abs(heard.tonal - truth.tonal),
                  std::abs(heard.harmonic - truth.harmonic)}));
    true_to_life += errors.back() <= 0.03;
    EXPECT_LE(errors.back(), 0.03) << index;
    if (windows == 1) continue;
    deviations.push_back(standard_deviation(overalls(analysis)));
    steady += deviations.back() <= 0.02;
  }
  report("15 dB SNR: all three scores within 0.03 in {} of {}; largest error {:.3f}, mean {:.4f}",
         true_to_life, kMachines, std::ranges::max(errors), mean(errors));
  report("window to window: deviation of overall at most 0.02 in {} of {}; largest {:.4f}", steady,
         deviations.size(), std::ranges::max(deviations));
  EXPECT_EQ(steady, deviations.size());
}

TEST(Synthetic, AMachineOfRushingAirHoldsSteady) {
  std::vector<double> deviations;
  for (int seed = 0; seed < 12; ++seed) {
    Settings settings;
    settings.interval = nanoseconds(32 * 0.15);
    deviations.push_back(
        standard_deviation(overalls(analyse(breather(seed, 0.15, 8 * 32 * 0.15), settings))));
  }
  report(
      "noise through resonances, window to window: deviation of overall {:.4f} on average, {:.4f} "
      "at most",
      mean(deviations), std::ranges::max(deviations));
  EXPECT_LE(mean(deviations), 0.02);
  EXPECT_LE(std::ranges::max(deviations), 0.03);
}

TEST(Synthetic, NoiseIsNeverScored) {
  std::size_t readings = 0;
  std::size_t scored = 0;
  for (int seed = 0; seed < 12; ++seed) {
    Settings settings;
    settings.rpm = seed < 2 ? 1750 : 0;
    const Analysis analysis =
        analyse(seed % 2 == 0 ? white_noise(100, seed) : pink_noise(100, seed), settings);
    readings += analysis.readings.size();
    scored += overalls(analysis).size();
  }
  report("white and pink noise: {} of {} readings scored", scored, readings);
  EXPECT_EQ(scored, 0);
}

class Recorded : public ::testing::Test {
 protected:
  void SetUp() override {
    if (!have_recordings()) GTEST_SKIP() << "SUAVITY_RECORDINGS is not set";
  }

  static Analysis analysed(const Recording& recording, const Settings& settings = {}) {
    return analyse(recording.sound, settings, recording.rate_hz);
  }

  static std::size_t count_running(const std::vector<Recording>& clips) {
    return std::ranges::count_if(
        clips, [](const Recording& clip) { return analysed(clip).summary.window.has_value(); });
  }
};

TEST_F(Recorded, PistonCompressor) {
  const auto clips = recordings("piston-compressor");
  int right = 0;
  int wrong = 0;
  for (const Recording& clip : clips) {
    if (const auto window = analysed(clip).summary.window) {
      ++(window->period_seconds >= 0.415 && window->period_seconds <= 0.45 ? right : wrong);
    }
  }
  report("piston compressor: {} of {} clips at 0.415-0.45 s, {} at a wrong period", right,
         clips.size(), wrong);
  EXPECT_GE(right, 0.95 * static_cast<double>(clips.size()));
  EXPECT_LE(wrong, 0.02 * static_cast<double>(clips.size()));
}

TEST_F(Recorded, TonalCompressor) {
  for (const Recording& file : recordings("tonal-compressor")) {
    const Analysis analysis = analysed(file);
    const auto settled = std::span(analysis.readings).subspan(5);
    std::map<long, int> multiples{{0, 0}};
    for (const Reading& reading : settled) {
      if (reading.window) ++multiples[std::lround(reading.window->period_seconds * 497.5)];
    }
    const auto [multiple, count] =
        *std::ranges::max_element(multiples, {}, [](const auto& entry) { return entry.second; });
    const double deviation = standard_deviation(overalls(analysis));
    report(
        "tonal compressor, {}: {} of {} readings on multiple {}; {:.1f} % clipped; deviation of "
        "overall {:.4f}",
        file.name, count, settled.size(), multiple, 100 * analysis.summary.clipped_share,
        deviation);
    EXPECT_GE(count, 0.9 * static_cast<double>(settled.size()));
    if (file.name == "run.wav") {
      EXPECT_GT(analysis.summary.clipped_share, 0.1);
    } else {
      EXPECT_LE(deviation, 0.02);
    }
  }
}

TEST_F(Recorded, WhatHasNoCycle) {
  std::size_t clips = 0;
  std::size_t scored = 0;
  for (const char* set : {"esc10/rain", "esc10/sea_waves", "esc10/fire_crackling"}) {
    const auto sounds = recordings(set);
    clips += sounds.size();
    scored += count_running(sounds);
  }
  std::size_t readings = 0;
  std::size_t running = 0;
  for (const Recording& speaker : recordings("speech")) {
    for (const Reading& reading : analysed(speaker).readings) {
      ++readings;
      running += reading.window.has_value();
    }
  }
  report("rain, sea and fire: {} of {} clips scored; speech: {} of {} readings", scored, clips,
         running, readings);
  EXPECT_LE(scored, 0.05 * static_cast<double>(clips));
  EXPECT_LE(running, 0.1 * static_cast<double>(readings));
}

TEST_F(Recorded, BearingRig) {
  Settings settings;
  settings.rpm = 1750;
  std::vector<double> errors;
  for (const Recording& file : recordings("bearing-rig")) {
    const double measured_rpm = std::stod(file.name.substr(file.name.rfind('_') + 1));
    const auto window = analysed(file, settings).summary.window;
    errors.push_back(window ? std::abs(60 / window->period_seconds / measured_rpm - 1) : 1);
  }
  const auto close = std::ranges::count_if(errors, [](double error) { return error <= 0.01; });
  report("bearing rig: {} of {} within 1 % of the measured rpm; worst {:.2f} %", close,
         errors.size(), 100 * std::ranges::max(errors));
  EXPECT_GE(close, 14);
}

TEST_F(Recorded, RateGainAndPolarityHardlyMatter) {
  std::map<std::string, std::vector<double>> moves;
  for (const char* set :
       {"piston-compressor/Healthy", "piston-compressor/LOV", "esc10/helicopter"}) {
    const auto clips = recordings(set, 44100);
    std::map<std::string, std::vector<Recording>> versions{{"48 kHz", recordings(set, 48000)},
                                                           {"96 kHz", recordings(set, 96000)},
                                                           {"30 dB quieter", clips},
                                                           {"inverted", clips}};
    for (std::size_t i = 0; i < clips.size(); ++i) {
      for (float& sample : versions["inverted"][i].sound) sample = -sample;
      // As a 16-bit recording made at that level would be.
      for (float& sample : versions["30 dB quieter"][i].sound)
        sample = std::round(sample * 0.0316F * 32768) / 32768;
      const auto original = analysed(clips[i]).summary.window;
      for (const auto& [change, changed] : versions) {
        const auto window = analysed(changed[i]).summary.window;
        if (original && window)
          moves[change].push_back(std::abs(window->suavity.overall - original->suavity.overall));
      }
    }
  }
  for (const auto& [change, values] : moves) {
    report("{}: overall moves {:.4f} on average over {} clips, {:.3f} at most", change,
           mean(values), values.size(), std::ranges::max(values));
    EXPECT_LE(mean(values), 0.01);
  }
}

TEST_F(Recorded, OtherMachinesLockAndScoreApart) {
  std::map<Picking, std::vector<double>> means;
  report("{:<28}{:>9}  overall, between clips, window to window: significant | all", "set",
         "running");
  for (const std::string set :
       {"piston-compressor/Healthy", "piston-compressor/LOV", "tonal-compressor", "bearing-rig",
        "drone-motor", "esc10/helicopter", "esc10/chainsaw", "esc10/clock_tick"}) {
    const auto clips = recordings(set);
    std::string row;
    for (const Picking picking : {Picking::kSignificant, Picking::kAll}) {
      Settings settings;
      settings.picking = picking;
      settings.rpm = set == "bearing-rig" ? 1750 : 0;
      std::vector<double> scores;
      std::vector<double> deviations;
      for (const Recording& clip : clips) {
        const Analysis analysis = analysed(clip, settings);
        if (!analysis.summary.window) continue;
        scores.push_back(analysis.summary.window->suavity.overall);
        // Readings a second apart are separate windows only for a fast machine.
        const std::vector<double> values = overalls(analysis);
        if (values.size() >= 4 && analysis.summary.window->period_seconds < 0.04) {
          deviations.push_back(standard_deviation(values));
        }
      }
      if (row.empty()) row = fmt::format("{:<28}{:>4}/{:<4}", set, scores.size(), clips.size());
      row += fmt::format(" | {:.2f} {:.3f} {:>5}", mean(scores), standard_deviation(scores),
                         deviations.empty() ? "-" : fmt::format("{:.3f}", median(deviations)));
      means[picking].push_back(mean(scores));
    }
    report("{}", row);
  }
  const double significant = standard_deviation(means[Picking::kSignificant]);
  const double all = standard_deviation(means[Picking::kAll]);
  report("between the sets: {:.3f} with significant picking, {:.3f} with all", significant, all);
  EXPECT_GT(significant, 2 * all);
}

}  // namespace
}  // namespace suavity::test
