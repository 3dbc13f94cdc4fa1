// Duty and drift on whole sounds, from the analyser to the verdict.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "suavity/baseline/baseline.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

using Place = DriftChange::Place;

double gain(double db) { return std::pow(10, db / 20); }

Sound scaled(const Sound& sound, double db) { return mixed(Sound(sound.size()), sound, gain(db)); }

/// A screw compressor at -26 dBFS.
Sound screw(double seconds, std::uint64_t seed, double speed = 1) {
  return mixed(tone([=](double) { return 297 * speed; }, {1, 0.5, 0.35, 0.2}, seconds),
               pink_noise(seconds, seed), 0.2);
}

Sound idling(double seconds, std::uint64_t seed) {
  return mixed(scaled(tone([](double) { return 303.0; }, {1, 0.1, 0.3}, seconds), -6),
               white_noise(seconds, seed), 0.02);
}

/// What is left when it stops: a faint hall with a neighbour that knocks.
Sound hall(double seconds, std::uint64_t seed) {
  return mixed(scaled(pink_noise(seconds, seed), -30), play(random_knocker(3, 0.131, 2), seconds),
               gain(-22));
}

Sound sine(double hz, double seconds) {
  return tone([=](double) { return hz; }, {1}, seconds);
}

/// At -26 dBFS, ringing at 3.5 kHz.
Sound impacts(double rate_hz, double seconds) {
  Sound sound(static_cast<std::size_t>(seconds * kRateHz));
  double squares = 0;
  for (std::size_t i = 0; i < sound.size(); ++i) {
    const double since = std::fmod(static_cast<double>(i) / kRateHz, 1 / rate_hz);
    sound[i] = std::exp(-since / 0.0007) * std::sin(2 * std::numbers::pi * 3500 * since);
    squares += sound[i] * sound[i];
  }
  return mixed(Sound(sound.size()), sound, 0.05 / std::sqrt(squares / sound.size()));
}

/// White noise without what is below about 10 kHz.
Sound hiss(double seconds) {
  Sound sound = white_noise(seconds, 9);
  for (int pass = 0; pass < 6; ++pass) {
    for (std::size_t i = sound.size() - 1; i > 0; --i) sound[i] = (sound[i] - sound[i - 1]) / 2;
  }
  return sound;
}

Passage passage(const Sound& sound, std::optional<Duty> duty = std::nullopt) {
  Passage result{{}, duty};
  for (const Reading& reading : analyse(sound).readings) {
    if (reading.signature) result.examples.push_back({*reading.signature, *reading.level_dbfs, 1});
  }
  return result;
}

Verdict verdict(const Baseline& baseline, const Sound& sound, int rate_hz = kRateHz) {
  const Reading summary = analyse(sound, {}, rate_hz).summary;
  return judge(baseline, summary.signature.value(), summary.level_dbfs.value());
}

/// A minute loaded and a minute idle. No stop was heard.
const Baseline& compressor() {
  static const Baseline baseline = learn_with_duty(
      std::vector{passage(screw(60, 1), Duty::kLoaded), passage(idling(60, 2), Duty::kIdle)});
  return baseline;
}

DriftChange first_change(const Sound& fault, double db) {
  const Verdict found = verdict(compressor(), mixed(screw(8, 5), fault, gain(db)));
  EXPECT_EQ(found.duty, Duty::kLoaded);
  EXPECT_GT(found.drift.value().value, kDriftThreshold);
  return found.drift->changes.front();
}

TEST(DriftChanges, NameAToneBesideAFaintOwnOneOnce) {
  const auto whining = [](double seconds, std::uint64_t seed) {
    return mixed(screw(seconds, seed), sine(2960, seconds), gain(-40));
  };
  const Baseline baseline = learn_with_duty(std::vector{passage(whining(40, 1), Duty::kLoaded)});
  for (const double hz : {2960, 2980, 3000, 3020}) {
    const Drift drift =
        verdict(baseline, mixed(whining(8, 2), sine(hz, 8), gain(-15))).drift.value();
    const auto is_there = [&](const DriftChange& change) { return std::abs(change.hz - hz) < 80; };
    EXPECT_EQ(std::ranges::count_if(drift.changes, is_there), 1) << hz;
  }
}

TEST(Duty, IsThatOfTheModeAtAnyGain) {
  for (const double db : {-30.0, -12.0, 0.0, 12.0}) {
    const Verdict loaded = verdict(compressor(), scaled(screw(6, 3), db));
    const Verdict idle = verdict(compressor(), scaled(idling(6, 4), db));
    EXPECT_EQ(loaded.duty, Duty::kLoaded) << db;
    EXPECT_EQ(idle.duty, Duty::kIdle) << db;
    EXPECT_LT(std::max(loaded.drift.value().value, idle.drift.value().value), 1.5) << db;
  }
}

TEST(Duty, AStopThatWasNeverLearnedHasNoDriftThoughANeighbourRuns) {
  ASSERT_EQ(analyse(hall(6, 3)).summary.state, State::kRunning);
  const Verdict stop = verdict(compressor(), hall(6, 3));
  EXPECT_EQ(stop.duty, Duty::kStopped);
  EXPECT_FALSE(stop.drift);
}

TEST(Duty, AFaultAtALowerGainIsStillDrift) {
  const Verdict found =
      verdict(compressor(), scaled(mixed(screw(6, 3), sine(2700, 6), gain(-15)), -25));
  EXPECT_EQ(found.duty, Duty::kLoaded);
  ASSERT_GT(found.drift.value().value, kDriftThreshold);
  EXPECT_EQ(found.drift->changes.front().place, Place::kTone);
  EXPECT_EQ(found.drift->changes.back().place, Place::kLevel);
  EXPECT_NEAR(found.drift->changes.back().change_db, -25, 1);
}

TEST(Duty, AFaultAsLoudAsTheMachineAtALowerGainIsNoStop) {
  const Verdict found = verdict(compressor(), scaled(mixed(screw(6, 3), sine(2700, 6), 1.5), -25));
  EXPECT_NE(found.duty.value(), Duty::kStopped);
  EXPECT_GT(found.drift.value().value, kDriftThreshold);
}

TEST(Duty, AStopOfManyLevelsDoesNotCoverAFaultAtFullLevel) {
  Baseline baseline =
      learn_with_duty(std::vector{passage(screw(10, 1)), passage(hall(10, 1), Duty::kStopped)});
  Mode& stop = *std::ranges::find(baseline.modes, Duty::kStopped, &Mode::duty);
  stop.level->spread_db = 12;
  stop.spread.bands_db.fill(20);
  EXPECT_EQ(verdict(baseline, mixed(screw(6, 3), sine(2700, 6))).duty, Duty::kOn);
}

TEST(Duty, AStopIsGuessedFromLessThanAMinute) {
  const Sound sound = joined(
      joined(joined(screw(12, 1), hall(12, 1)), joined(screw(4, 2), hall(3, 2))), screw(12, 3));
  const Baseline baseline = learn_with_duty(std::vector{passage(sound)});
  EXPECT_EQ(verdict(baseline, hall(5, 7)).duty, Duty::kStopped);
  EXPECT_EQ(verdict(baseline, screw(5, 7)).duty, Duty::kOn);
}

TEST(Duty, ADeadMicrophoneIsNoStop) {
  const Sound hum = scaled(tone([](double) { return 50.0; }, {1, 0, 0.3}, 6), -45);
  for (const Sound& dead : {white_noise(6, 1, 1e-4), mixed(white_noise(6, 1, 1e-4), hum),
                            scaled(pink_noise(6, 1), -55), scaled(hum, -10)}) {
    const Verdict found = verdict(compressor(), dead);
    EXPECT_FALSE(found.duty);
    EXPECT_GT(found.drift.value().value, kDriftThreshold);
    EXPECT_EQ(found.drift->changes.front().place, Place::kDeadMicrophone);
  }
}

TEST(Duty, AFaultThatDrownsTheCycleIsDrift) {
  const Verdict found = verdict(compressor(), mixed(screw(6, 3), white_noise(6, 4), gain(25)));
  EXPECT_NE(found.duty.value(), Duty::kStopped);
  EXPECT_GT(found.drift.value().value, kDriftThreshold);
}

TEST(Duty, IsGuessedFromADayThatHoldsEverything) {
  Sound day;
  for (int round = 0; round < 2; ++round) {
    day = joined(joined(day, screw(25, round)), idling(25, round));
    day = joined(joined(day, hall(20, round)), scaled(pink_noise(20, round), -38));
  }
  const Baseline baseline = learn_with_duty(std::vector{passage(day)});
  EXPECT_TRUE(std::ranges::all_of(baseline.modes, &Mode::duty_guessed));
  EXPECT_EQ(verdict(baseline, screw(5, 7)).duty, Duty::kLoaded);
  EXPECT_EQ(verdict(baseline, idling(5, 7)).duty, Duty::kIdle);
  EXPECT_EQ(verdict(baseline, hall(5, 7)).duty, Duty::kStopped);
}

TEST(Duty, AStopInALoudHallIsKnownOnceItIsGiven) {
  const auto din = [](std::uint64_t seed) { return pink_noise(20, seed); };
  const Baseline baseline = learn_with_duty(
      std::vector{passage(mixed(din(1), screw(20, 2))), passage(din(3), Duty::kStopped)});
  EXPECT_EQ(verdict(baseline, din(4)).duty, Duty::kStopped);
  EXPECT_EQ(verdict(baseline, mixed(din(5), screw(20, 6))).duty, Duty::kOn);
  EXPECT_THROW(learn_with_duty(std::vector{passage(din(3), Duty::kStopped)}),
               std::invalid_argument);
}

TEST(Duty, FollowsAStartAndAStopWithinTwoSecondsAndWithoutLastingDrift) {
  const Sound sound = joined(joined(joined(hall(12, 1), screw(14, 2)), idling(14, 3)), hall(8, 4));
  const auto duty_at = [](double time) {
    if (time <= 12 || time > 40) return Duty::kStopped;
    return time <= 26 ? Duty::kLoaded : Duty::kIdle;
  };
  int over = 0;
  for (const Reading& reading : analyse(sound).readings) {
    const Verdict found = judge(compressor(), reading.signature.value(), *reading.level_dbfs);
    over += found.drift && found.drift->value > kDriftThreshold ? 1 : 0;
    const double end = seconds(reading.stream_time);
    const double lag_seconds = duty_at(end) == Duty::kStopped ? 1 : 2;
    if (duty_at(end) == duty_at(end - lag_seconds)) {
      EXPECT_EQ(found.duty, duty_at(end)) << end;
    }
  }
  EXPECT_LE(over, 4);
}

TEST(Drift, NamesANewToneByItsFrequency) {
  for (const double hz : {740.0, 2700.0, 5900.0}) {
    const DriftChange change = first_change(sine(hz, 8), -25);
    EXPECT_EQ(change.place, Place::kTone);
    EXPECT_NEAR(change.hz, hz, 0.005 * hz);
  }
  EXPECT_NEAR(
      first_change(sine(2700, 8), -15).change_db - first_change(sine(2700, 8), -25).change_db, 10,
      1);
}

TEST(Drift, NamesImpactsByTheirRate) {
  for (const double rate_hz : {5.0, 31.0, 107.0}) {
    const Verdict found = verdict(compressor(), mixed(screw(8, 5), impacts(rate_hz, 8), gain(-25)));
    const auto& changes = found.drift.value().changes;
    EXPECT_GT(found.drift->value, kDriftThreshold);
    ASSERT_EQ(changes.front().place, Place::kImpacts) << rate_hz;
    EXPECT_NEAR(changes.front().hz, rate_hz, 0.01 * rate_hz);
  }
}

TEST(Drift, HearsHissAboveTheAnalysisRateInTrueDecibels) {
  const DriftChange change = first_change(hiss(8), -5);
  EXPECT_EQ(change.place, Place::kBand);
  EXPECT_GE(nominal_band_hz(change.index), 16000);
  EXPECT_NEAR(first_change(hiss(8), 5).change_db - change.change_db, 10, 1);
}

TEST(Drift, NamesOneOfTheMachinesOwnLinesThatHasGone) {
  const Sound sound =
      mixed(tone([](double) { return 297.0; }, {1, 0.5, 0.35}, 8), pink_noise(8, 5), 0.2);
  const Drift drift = verdict(compressor(), sound).drift.value();
  EXPECT_GT(drift.value, kDriftThreshold);
  const auto* faded = std::ranges::find(drift.changes, Place::kFadedTone, &DriftChange::place);
  ASSERT_NE(faded, drift.changes.end());
  EXPECT_NEAR(faded->hz, 4 * 297, 10);
}

TEST(Drift, FollowsASpeedThatWasNotLearnedAndStillHearsAFault) {
  for (const double speed : {0.95, 0.97, 1.03}) {
    EXPECT_LT(verdict(compressor(), screw(8, 5, speed)).drift.value().value, kDriftThreshold);
    const Sound ill = mixed(screw(8, 5, speed), sine(2700, 8), gain(-15));
    EXPECT_GT(verdict(compressor(), ill).drift.value().value, kDriftThreshold) << speed;
  }
}

TEST(Drift, ALineThatStaysPutIsNewThoughTheMachinesOwnHaveSweptOverIt) {
  std::vector<Passage> passages;
  for (int step = 0; step <= 10; ++step)
    passages.push_back(passage(screw(8, step, 0.5 + step / 20.0)));
  const Baseline baseline = learn_with_duty(passages);
  EXPECT_LT(verdict(baseline, screw(8, 20, 0.72)).drift.value().value, kDriftThreshold);
  const Sound ill = mixed(screw(8, 20, 0.72), sine(0.85 * 3 * 297, 8), gain(-12));
  const Drift drift = verdict(baseline, ill).drift.value();
  EXPECT_GT(drift.value, kDriftThreshold);
  EXPECT_EQ(drift.changes.front().place, Place::kTone);
}

TEST(Drift, IgnoresOneBangAndLostPackets) {
  EXPECT_LT(verdict(compressor(), mixed(screw(10, 5), white_noise(0.02, 1), 10, 4.5)).drift->value,
            1.5);
  EXPECT_LT(verdict(compressor(), with_gaps(screw(10, 5), 0.1)).drift->value, kDriftThreshold);
}

TEST(Drift, IsMoreCautiousWhenItHasLearnedLess) {
  const Sound ill = mixed(screw(8, 5), sine(2700, 8), gain(-25));
  const Baseline little = learn_with_duty(std::vector{passage(screw(3, 1))});
  EXPECT_LT(verdict(little, screw(8, 5)).drift->value, 1.5);
  EXPECT_LT(verdict(little, ill).drift->value, verdict(compressor(), ill).drift->value);
}

TEST(Drift, JudgesASignatureWithoutItsFinePart) {
  const auto coarse = [](const Sound& sound) {
    Reading summary = analyse(sound).summary;
    summary.signature->fine.reset();
    return judge(compressor(), *summary.signature, *summary.level_dbfs);
  };
  EXPECT_LT(coarse(screw(6, 5)).drift.value().value, kDriftThreshold);
  EXPECT_GT(coarse(mixed(screw(6, 5), white_noise(6, 1))).drift.value().value, kDriftThreshold);
  EXPECT_EQ(coarse(hall(6, 5)).duty, Duty::kStopped);
}

TEST(FineSignature, HasEachBandThatTheSourceCarriesAtItsTrueLevel) {
  for (const auto& [rate_hz, bands] :
       {std::pair{1000, 11}, {8000, 20}, {16000, 23}, {48000, 27}, {192000, 33}}) {
    const Sound noise = white_noise(4.0 * rate_hz / kRateHz, 1);
    const FineSignature fine = analyse(noise, {}, rate_hz).summary.signature->fine.value();
    ASSERT_EQ(fine.floor_db.size(), bands) << rate_hz;
    const std::size_t band = bands - 2;
    const double expected_dbfs =
        -26 + 10 * std::log10(0.231 * band_centre_hz(band) / (rate_hz / 2.0));
    EXPECT_NEAR(fine.floor_db[band] + fine.level_dbfs, expected_dbfs, 1.3) << rate_hz;
  }
}

}  // namespace
}  // namespace suavity::test
