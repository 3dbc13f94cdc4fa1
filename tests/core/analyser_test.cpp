#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <random>

#include "suavity/analysis/transcribe.h"
#include "suavity/synth/synthesiser.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

using namespace std::chrono_literals;
using ::testing::AllOf;
using ::testing::Ge;
using ::testing::HasSubstr;
using ::testing::Le;
using ::testing::ThrowsMessage;

Sound synthesise(std::string_view name, double seconds,
                 const MachineControls& controls = {.noise = 0.1}, int rate_hz = kRateHz) {
  Synthesiser synthesiser(machine_named(name).value(), rate_hz);
  synthesiser.set_controls(controls);
  Sound sound(static_cast<std::size_t>(seconds * rate_hz));
  synthesiser.render(sound);
  return sound;
}

double overall(const Reading& reading) { return reading.window.value().suavity.overall; }

TEST(Analyser, ScoresEachBuiltInMachineAsItsTruthAtAnyRate) {
  for (const char* name :
       {"asymmetric-engine", "symmetric-engine", "piston-compressor", "screw-compressor"}) {
    const Suavity truth = score(true_cycle(machine_named(name).value()), Scale::manet());
    for (const int rate_hz : {8000, 44100, 192000}) {
      SCOPED_TRACE(testing::Message() << name << " at " << rate_hz);
      const Reading reading =
          analyse(synthesise(name, 4, {.noise = 0.05}, rate_hz), {}, rate_hz).summary;
      EXPECT_NEAR(reading.window.value().suavity.rhythmic, truth.rhythmic, 0.03);
      EXPECT_NEAR(reading.window->suavity.tonal, truth.tonal, 0.03);
      EXPECT_NEAR(reading.window->suavity.harmonic, truth.harmonic, 0.03);
      EXPECT_NEAR(*reading.level_dbfs, -26, 0.5);
      EXPECT_EQ(reading.bandwidth_hz, std::min(8000, rate_hz / 2));
    }
  }
}

TEST(Analyser, ReadingsDoNotDependOnHowTheSoundIsCut) {
  Sound sound = synthesise("asymmetric-engine", 5.3, {.jitter = 0.02, .noise = 0.3});
  std::fill_n(&sound[100'000], 500, NAN);
  const Analysis whole = analyse(sound);

  std::mt19937 random(1);
  std::vector<Reading> readings;
  Analyser analyser({}, kRateHz, [&](const Reading& reading) { readings.push_back(reading); });
  for (std::span<const float> rest = sound; !rest.empty();) {
    const std::size_t count =
        std::min<std::size_t>(random() % 3 == 0 ? random() % 3 : random() % 3000, rest.size());
    analyser.push(rest.first(count));
    rest = rest.subspan(count);
  }
  analyser.finish();
  ASSERT_EQ(readings.size(), 6);
  for (std::size_t i = 0; i < readings.size(); ++i) {
    EXPECT_EQ(readings[i].window, whole.readings[i].window);
    EXPECT_EQ(readings[i].signature, whole.readings[i].signature);
    EXPECT_EQ(readings[i].level_dbfs, whole.readings[i].level_dbfs);
    EXPECT_EQ(readings[i].detail.value().cycle, whole.readings[i].detail.value().cycle);
  }
}

TEST(Analyser, GivesOneReadingAnIntervalAndOneForTheRest) {
  EXPECT_EQ(analyse(Sound(3 * kRateHz)).readings.size(), 3);
  EXPECT_TRUE(analyse({}).readings.empty());
  const auto readings = analyse(Sound(44100 * 2 + 441), {}, 44100).readings;
  ASSERT_EQ(readings.size(), 3);
  EXPECT_EQ(readings[1].stream_time, 2s);
  EXPECT_EQ(readings[2].stream_time, 2010ms);
  EXPECT_EQ(readings[2].duration, 10ms);
}

TEST(Analyser, StreamTimeIsExactAfterTenYears) {
  Settings settings;
  settings.interval = 24h;
  Reading last;
  Analyser analyser(settings, 44100, [&](const Reading& reading) { last = reading; });
  analyser.skip(44100ULL * 86400 * 3650);
  analyser.push(synthesise("piston-compressor", 2, {}, 44100));
  EXPECT_EQ(last.stream_time, 24h * 3650);
  EXPECT_EQ(last.state, State::kNoSignal);
  EXPECT_FALSE(last.level_dbfs);
  analyser.finish();
  EXPECT_EQ(last.stream_time, 24h * 3650 + 2s);
  EXPECT_EQ(last.state, State::kRunning);
}

TEST(Analyser, SilenceAndNoiseGetAStateAndNoScore) {
  const Analysis silence = analyse(Sound(2 * kRateHz, 0.3F));
  EXPECT_EQ(silence.readings[1].state, State::kSilent);
  EXPECT_EQ(silence.summary.state, State::kSilent);
  EXPECT_EQ(silence.summary.level_dbfs, kLevelFloorDbfs);
  EXPECT_FALSE(silence.summary.signature);

  const Analysis noise = analyse(white_noise(8, 1));
  EXPECT_EQ(noise.readings[0].state, State::kAcquiring);
  EXPECT_EQ(noise.readings[6].state, State::kAperiodic);
  EXPECT_EQ(noise.summary.state, State::kAperiodic);
  for (const Reading& reading : noise.readings) EXPECT_FALSE(reading.window || reading.detail);
  EXPECT_EQ(analyse(white_noise(0.3, 1)).summary.state, State::kAcquiring);
}

TEST(Analyser, TheWindowSlidesAndGrowsToCoverTheInterval) {
  const Sound sound = synthesise("piston-compressor", 12);
  Settings settings;
  EXPECT_EQ(analyse(sound, settings).readings.back().window.value().count, 32);
  settings.window_cycles = 4;
  settings.interval = 4s;
  EXPECT_NEAR(analyse(sound, settings).readings[1].window.value().count, 50, 1);

  const Window window = analyse(sound).summary.window.value();
  EXPECT_THAT(window.count, AllOf(Ge(147), Le(150)));
  EXPECT_EQ(window.suavity,
            radar(window.suavity.rhythmic, window.suavity.tonal, window.suavity.harmonic));
}

TEST(Analyser, AMisfireShowsInTheSpread) {
  Sound sound = synthesise("piston-compressor", 8, {});
  const Window steady = analyse(sound).summary.window.value();
  constexpr std::size_t kCycle = 3840;
  for (const std::size_t cycle : {20, 23, 31, 36, 47, 49, 62, 71, 75, 89}) {
    std::fill_n(&sound[cycle * kCycle + kCycle / 4], kCycle / 4, 0.0F);
  }
  const Window misfiring = analyse(sound).summary.window.value();
  EXPECT_LT(steady.spread.rhythmic, 0.001);
  EXPECT_GT(misfiring.spread.rhythmic, 0.05);
}

TEST(Analyser, LevelClippingAndCalibration) {
  Sound square(kRateHz);
  for (std::size_t i = 0; i < square.size(); ++i) square[i] = i / 100 % 2 == 0 ? 1 : -1;
  std::fill_n(square.begin(), kRateHz / 4, 0.0F);
  Settings settings;
  settings.calibration_db_spl = 120;
  const Reading reading = analyse(square, settings).summary;
  EXPECT_NEAR(*reading.level_dbfs, 10 * std::log10(0.75), 1e-3);
  EXPECT_EQ(reading.level_db_spl, *reading.level_dbfs + 120);
  EXPECT_EQ(reading.clipped_share, 0.75);
  EXPECT_EQ(reading.received_share, 1);
}

TEST(Analyser, FloatsAboveFullScaleAreClippedOnlyWhereTheirTopsAreFlat) {
  Sound loud(kRateHz);
  for (std::size_t i = 0; i < loud.size(); ++i) {
    loud[i] = 4 * static_cast<float>(std::sin(0.05 * static_cast<double>(i)));
  }
  EXPECT_EQ(analyse(loud).summary.clipped_share, 0);
  // A sine spends two thirds of its time beyond half of its peak.
  for (float& sample : loud) sample = std::clamp(sample, -2.0F, 2.0F);
  EXPECT_NEAR(analyse(loud).summary.clipped_share, 2.0 / 3, 0.005);
}

TEST(Analyser, AnAccelerometerOrAnUltrasonicMicrophoneKeepsItsOwnBandwidth) {
  for (const int rate_hz : {kMinSampleRateHz, 3200, 250000, kMaxSampleRateHz}) {
    SCOPED_TRACE(rate_hz);
    Sound knocks(3 * static_cast<std::size_t>(rate_hz));
    for (std::size_t i = 0; i < knocks.size(); ++i) {
      const double since = std::fmod(static_cast<double>(i) / rate_hz, 0.12);
      knocks[i] = static_cast<float>(0.3 * std::exp(-since / 0.01) * std::sin(1900 * since));
    }
    Analyser analyser({}, rate_hz);
    analyser.push(knocks);
    analyser.finish();
    const Reading reading = analyser.summary();
    EXPECT_EQ(reading.bandwidth_hz, std::min(8000, rate_hz / 2));
    ASSERT_TRUE(reading.window);
    EXPECT_NEAR(reading.window->period_seconds, 0.12, 0.0005);
    for (const Tone& tone : reading.prominent_tones) EXPECT_LE(tone.frequency_hz, rate_hz / 2);
  }
}

TEST(Analyser, BadSamplesDoNotPoisonLaterReadings) {
  using Limits = std::numeric_limits<float>;
  const Sound sound = synthesise("asymmetric-engine", 10);
  const Reading clean = analyse(sound).readings.back();
  for (const float bad :
       {Limits::quiet_NaN(), Limits::infinity(), -Limits::max(), Limits::denorm_min()}) {
    for (const int count : {1, kRateHz}) {
      SCOPED_TRACE(testing::Message() << count << " of " << bad);
      Sound spoilt = sound;
      std::fill_n(&spoilt[2 * kRateHz], count, bad);
      const Analysis analysis = analyse(spoilt);
      for (const Reading& reading : analysis.readings) {
        EXPECT_TRUE(std::isfinite(reading.level_dbfs.value_or(0)));
      }
      const Reading& last = analysis.readings.back();
      EXPECT_NEAR(overall(last), overall(clean), 0.005);
      EXPECT_NEAR(*last.level_dbfs, *clean.level_dbfs, 1e-3);
      EXPECT_NEAR(last.signature.value().bands_db[10], clean.signature.value().bands_db[10], 0.3);
    }
  }
}

TEST(Analyser, ADcOffsetChangesNothing) {
  Sound sound = synthesise("asymmetric-engine", 3);
  const Analysis clean = analyse(sound);
  for (float& sample : sound) sample = sample / 10 + 0.5F;
  const Analysis offset = analyse(sound);
  for (std::size_t i = 0; i < 3; ++i) {
    EXPECT_NEAR(overall(offset.readings[i]), overall(clean.readings[i]), 0.005);
    EXPECT_NEAR(*offset.readings[i].level_dbfs, *clean.readings[i].level_dbfs - 20, 0.01);
  }
}

TEST(Analyser, BridgesLostPackets) {
  for (const char* name : {"piston-compressor", "screw-compressor"}) {
    const Sound sound = synthesise(name, 10, {.noise = 0.02});
    std::mt19937 random(1);
    std::vector<Reading> readings;
    Analyser analyser({}, kRateHz, [&](const Reading& reading) { readings.push_back(reading); });
    for (std::size_t start = 0; start < sound.size(); start += 48) {
      random() % 100 == 0 ? analyser.skip(48) : analyser.push(std::span(sound).subspan(start, 48));
    }
    analyser.finish();
    const double clean = overall(analyse(sound).summary);
    for (const Reading& reading : readings) EXPECT_NEAR(overall(reading), clean, 0.03) << name;
    EXPECT_NEAR(analyser.summary().received_share, 0.99, 0.003);
  }
}

TEST(Analyser, LeavesOutARareDamagedCycle) {
  Sound sound = synthesise("piston-compressor", 6);
  const auto count = analyse(sound).summary.window.value().count;
  std::fill_n(&sound[50 * 3840 + 1800], 48, NAN);
  // Loss is placed to within 35 ms, which can reach into the next cycle.
  EXPECT_THAT(count - analyse(sound).summary.window.value().count, AllOf(Ge(1), Le(2)));
}

TEST(Analyser, ARiseInTwoStepsIsTwoPulses) {
  Sound sound = white_noise(12, 1);
  for (std::size_t i = 0; i < sound.size(); ++i) {
    const std::size_t quarter = i % 14400 / 3600;
    sound[i] *= std::array{2.0F, 4.0F, 1.0F, 1.0F}[quarter];
  }
  const Reading reading = analyse(sound).readings.back();
  EXPECT_EQ(reading.detail.value().cycle.chords.size(), 2);
  EXPECT_NEAR(reading.window->suavity.rhythmic, 0.5, 0.03);
}

TEST(Analyser, ANewNoteShowsWithinAWindowHoweverLongTheMachineHasRun) {
  Knocker knocker{0.05, {400, {{0, {400, 800}}}}, {1}};
  const Sound before = play(knocker, 20);
  knocker.cycle.chords[0].notes_hz.push_back(1698);
  const auto readings = analyse(with_noise(joined(before, play(knocker, 3)), 15)).readings;
  EXPECT_NEAR(readings.back().window.value().suavity.tonal,
              tonal_suavity(knocker.cycle, Scale::manet()), 0.01);
  EXPECT_GT(readings[19].window.value().suavity.tonal,
            readings.back().window->suavity.tonal + 0.05);
}

TEST(Analyser, AChordOfNoiseFallsBackToItsLiteralNotes) {
  Sound bursts = white_noise(6, 1);
  for (std::size_t i = 0; i < bursts.size(); ++i)
    bursts[i] *= std::exp(-static_cast<float>(i % 9600) / 3000);
  const Reading reading = analyse(bursts).summary;
  EXPECT_EQ(reading.detail.value().cycle.chords[0].notes_hz.size(), kMaxNotes);
  EXPECT_LT(reading.window->suavity.tonal, 0.6);
}

TEST(Analyser, LiteralPickingTakesEveryPeak) {
  Settings settings;
  settings.picking = Picking::kAll;
  settings.keep_spectra = true;
  const CycleDetail detail =
      analyse(synthesise("piston-compressor", 3, {.noise = 1}), settings).summary.detail.value();
  EXPECT_GE(detail.cycle.chords.size(), 3);
  ASSERT_EQ(detail.spectra.size(), detail.cycle.chords.size());
  for (const Chord& chord : detail.cycle.chords) EXPECT_EQ(chord.notes_hz.size(), kMaxNotes);
}

TEST(Analyser, TranscribesOneCycleThatTheCallerCutOut) {
  const Machine machine = machine_named("asymmetric-engine").value();
  for (const int rate_hz : {16000, 48000}) {
    const Cycle cycle = transcribe(synthesise("asymmetric-engine", 0.109, {}, rate_hz), rate_hz);
    const Suavity truth = score(true_cycle(machine), Scale::manet());
    EXPECT_EQ(cycle.chords.size(), 3);
    EXPECT_NEAR(score(cycle, Scale::manet()).overall, truth.overall, 0.01);
  }
  EXPECT_THROW(transcribe(Sound(10), kRateHz), std::invalid_argument);
}

TEST(Analyser, NamesWhatItRefuses) {
  const auto refuses = [](const auto& change, const std::string& cause) {
    Settings settings;
    change(settings);
    EXPECT_THAT([&] { return Analyser(settings, kRateHz); },
                ThrowsMessage<std::invalid_argument>(HasSubstr(cause)));
  };
  refuses([](Settings& s) { s.window_cycles = 0; },
          "window-cycles is 0; it must be from 1 to 4096");
  refuses([](Settings& s) { s.interval = 1ms; }, "interval is 0.001 s");
  refuses([](Settings& s) { s.min_period = 3s; }, "must be below max-period");
  refuses([](Settings& s) { s.rpm = NAN; }, "rpm is nan");
  EXPECT_THROW(Analyser({}, 999), std::invalid_argument);
  EXPECT_THROW(parse_tonal_centre("low"), std::invalid_argument);
  EXPECT_THROW(parse_picking("some"), std::invalid_argument);

  Analyser analyser({}, kRateHz);
  const std::vector<std::byte> bytes(6);
  EXPECT_THROW(analyser.push(bytes, {}), std::invalid_argument);
  EXPECT_THROW(analyser.push(bytes, {.type = SampleType::kS16, .channel = 1}),
               std::invalid_argument);
  analyser.finish();
  EXPECT_THROW(analyser.skip(1), std::logic_error);
}

TEST(Analyser, AnySoundUnderAnySettingsGivesSoundReadings) {
  std::mt19937 random(1);
  for (int trial = 0; trial < 60; ++trial) {
    Settings settings;
    settings.window_cycles = 1 << random() % 13;
    settings.interval = kShortestInterval * (1 + random() % 200);
    settings.min_period = kShortestPeriod * (1 << random() % 8);
    settings.max_period = std::min(kLongestPeriod, settings.min_period * (2 << random() % 10));
    settings.rpm = random() % 3 == 0 ? 7.0 * (1 << random() % 14) : 0;
    settings.picking = random() % 3 == 0 ? Picking::kAll : Picking::kSignificant;
    settings.tonal_centre = {static_cast<TonalCentre::Rule>(random() % 4), 50};
    Sound sound = play(random_knocker(trial, 0.02 * (1 + random() % 20), 1 + trial % 6), 3);
    sound = joined(
        sound,
        tone([&, hz = 20 << random() % 9](double time) { return hz * (1 + time / 20); }, {1}, 2));
    std::fill_n(&sound[random() % 200'000], random() % 30'000, random() % 2 == 0 ? NAN : 1);
    for (const Reading& reading : analyse(sound, settings, 8000 << random() % 5).readings) {
      ASSERT_EQ(reading.window.has_value(), reading.state == State::kRunning) << trial;
      if (!reading.window) continue;
      ASSERT_TRUE(overall(reading) >= 0 && overall(reading) <= 1) << trial;
      ASSERT_TRUE(std::isfinite(reading.window->period_seconds + reading.window->confidence))
          << trial;
    }
  }
}

TEST(Synthesiser, IsSeededAndItsControlsWorkWhilePlaying) {
  EXPECT_EQ(synthesise("symmetric-engine", 0.2), synthesise("symmetric-engine", 0.2));
  Synthesiser synthesiser(machine_named("piston-compressor").value(), kRateHz);
  Sound sound(6 * kRateHz);
  synthesiser.render(std::span(sound).first(2 * kRateHz));
  synthesiser.set_controls({.speed = 1.25, .fault = 0.5});
  synthesiser.render(std::span(sound).subspan(2 * kRateHz));
  const auto readings = analyse(sound).readings;
  EXPECT_NEAR(readings[1].window.value().period_seconds, 0.08, 1e-4);
  EXPECT_NEAR(readings[5].window.value().period_seconds, 0.064, 1e-4);
  EXPECT_GT(readings[5].signature->bands_db.back(), readings[1].signature->bands_db.back() + 10);
  EXPECT_THROW(synthesiser.set_controls({.speed = -1}), std::invalid_argument);
}

}  // namespace
}  // namespace suavity::test
