#include "daemon/alerts/evaluator.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "proto/convert.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// Plays one source to an evaluator on a clock of its own, and grants every proposal.
class EvaluatorTest : public testing::Test {
 protected:
  void add_rule(std::string_view json) {
    v1::AlertRule rule;
    proto::from_json(json, rule);
    evaluator_.set_rule(rule);
  }

  /// Lets seconds pass. Returns a '+' for each alert raised and a '-' for each resolved.
  std::string wait(int seconds) {
    std::string changes;
    for (int i = 0; i < seconds; ++i) {
      now_ += 1s;
      clock_ns_ += kSecondNs;
      changes += grant();
    }
    return changes;
  }

  std::string grant() {
    std::string changes;
    for (const v1::AlertEvent& event : evaluator_.propose(now_, 100)) {
      const bool raised = event.kind() == v1::AlertEvent::RAISED;
      changes += raised ? '+' : '-';
      last_ = event.alert();
      evaluator_.set_open(last_.source_id(), last_.rule().rule_id(), raised);
    }
    return changes;
  }

  /// A reading that is `age_s` older than the source's clock says.
  Sample sample(std::optional<double> rpm, std::int64_t age_s = 0) {
    reading_.set_state(rpm ? v1::Reading::RUNNING : stopped_state_);
    reading_.clear_cycle();
    if (rpm) reading_.mutable_cycle()->set_period_seconds(60 / *rpm);
    set_ns(reading_.mutable_time(), clock_ns_ - lag_ns_ - age_s * kSecondNs);
    return sample_of(reading_);
  }

  /// A batch of a reading a second, of which the last is `age_s` old.
  void observe(std::optional<double> rpm, int count = 1, std::int64_t age_s = 0) {
    std::vector<Sample> batch;
    for (int left = count - 1; left >= 0; --left) batch.push_back(sample(rpm, age_s + left));
    evaluator_.observe(reading_.source_id(), batch, clock_ns_, now_);
  }

  std::string run_in(v1::Reading::State state, int seconds) {
    stopped_state_ = state;
    return run(seconds, std::nullopt);
  }

  /// Out of bounds for each '#', and within them for each '.'.
  std::string play(std::string_view pattern, int times = 1) {
    std::string changes;
    for (int i = 0; i < times; ++i) {
      for (const char mark : pattern) changes += run(1, mark == '#' ? 1700 : 1500);
    }
    return changes;
  }

  /// A reading a second.
  std::string run(int seconds, std::optional<double> rpm) {
    std::string changes;
    for (int i = 0; i < seconds; ++i) {
      observe(rpm);
      changes += wait(1);
    }
    return changes;
  }

  void SetUp() override {
    reading_.set_source_id("hall-2/c1");
    reading_.mutable_duration()->set_seconds(1);
  }

  static constexpr const char* kSpeed = R"({"rule_id": "speed", "hold": "10s", "threshold":
      {"quantity": "RPM", "below": 1400, "above": 1600, "hysteresis": 50}})";
  static constexpr const char* kMostly = R"({"rule_id": "speed", "hold": "30s", "share": 0.6,
      "threshold": {"quantity": "RPM", "above": 1600}})";
  static constexpr const char* kAtOnce =
      R"({"rule_id": "speed", "threshold": {"quantity": "RPM", "above": 1600}})";
  static constexpr int kDay = 86'400;
  static constexpr const char* kOffline = R"({"rule_id": "offline", "hold": "60s", "offline": {}})";

  Evaluator::Time now_ = Evaluator::Time() + 1000h;
  std::int64_t clock_ns_ = 1'800'000'000 * kSecondNs;
  std::int64_t lag_ns_ = 0;
  v1::Reading::State stopped_state_ = v1::Reading::SILENT;
  v1::Reading reading_;
  v1::Alert last_;
  Evaluator evaluator_{now_};
};

TEST_F(EvaluatorTest, AConditionMustLastForTheHoldAndBeGoneForAsLong) {
  add_rule(kSpeed);
  EXPECT_EQ(run(9, 1700), "");
  EXPECT_EQ(run(1, 1500), "");
  const std::int64_t start_ns = clock_ns_ - kSecondNs;
  EXPECT_EQ(run(9, 1200), "");
  EXPECT_EQ(run(1, 1200), "+");
  EXPECT_EQ(to_ns(last_.start_time()), start_ns);
  EXPECT_DOUBLE_EQ(last_.value(), 1200);
  EXPECT_EQ(run(9, 1500), "");
  EXPECT_EQ(run(1, 1200), "");
  EXPECT_EQ(run(9, 1500), "");
  EXPECT_EQ(run(1, 1500), "-");
}

TEST_F(EvaluatorTest, AValueThatHoversAtTheBoundRaisesOneAlert) {
  add_rule(kSpeed);
  std::string changes;
  for (int i = 0; i < 5; ++i) {
    changes += run(20, 1610);
    changes += run(20, 1560);
  }
  EXPECT_EQ(changes, "+");
  EXPECT_EQ(run(20, 1540), "-");
}

TEST_F(EvaluatorTest, StopsAndGapsCountNeitherForNorAgainst) {
  add_rule(kSpeed);
  EXPECT_EQ(run(5, 1700), "");
  EXPECT_EQ(run(100, std::nullopt), "");
  EXPECT_EQ(wait(100), "");
  EXPECT_EQ(run(4, 1700), "");
  EXPECT_EQ(run(1, 1700), "+");
  EXPECT_EQ(run(100, std::nullopt), "");
}

TEST_F(EvaluatorTest, ABacklogRaisesOnlyWhatIsTrueAtItsEnd) {
  add_rule(kSpeed);
  run(5, 1500);
  wait(3600);
  std::string changes;
  // It comes at twenty times its own pace, and is out of bounds every other minute.
  for (int behind = 3600; behind > 0; --behind) {
    lag_ns_ = behind * kSecondNs;
    observe(behind / 60 % 2 == 0 ? 1700 : 1500);
    if (behind % 20 == 0) changes += wait(1);
  }
  EXPECT_EQ(changes + wait(1), "+");
}

TEST_F(EvaluatorTest, ASourceWithAWrongClockStillRaisesAlerts) {
  add_rule(kSpeed);
  for (const std::int64_t lag_ns : {clock_ns_, -400 * 24 * kHourNs}) {
    lag_ns_ = lag_ns;
    EXPECT_EQ(run(30, 1700), "+");
    EXPECT_EQ(run(10, 1500), "-");
  }
}

TEST_F(EvaluatorTest, OfflineAllowsForTheIntervalAndEndsAtOnce) {
  add_rule(kOffline);
  reading_.mutable_duration()->set_seconds(600);
  observe(1500);
  EXPECT_EQ(wait(659), "");
  EXPECT_EQ(wait(1), "+");
  stopped_state_ = v1::Reading::NO_SIGNAL;
  EXPECT_EQ(run(5, std::nullopt), "");
  EXPECT_EQ(run(1, 1500), "-");
}

TEST_F(EvaluatorTest, NobodyIsOfflineForTheDaemonsOwnAbsence) {
  add_rule(kOffline);
  evaluator_.add_source(reading_, clock_ns_ - 24 * kHourNs);
  EXPECT_EQ(wait(50), "");
  evaluator_.excuse_silence(now_);
  EXPECT_EQ(wait(60), "");
  EXPECT_EQ(wait(1), "+");
}

TEST_F(EvaluatorTest, ShortOutagesOfTheDaemonDoNotRestartALongOfflineHold) {
  add_rule(R"({"rule_id": "offline", "hold": "600s", "offline": {}})");
  observe(1500);
  const auto after_outage = [this](int seconds) {
    now_ += 10s;
    clock_ns_ += 10 * kSecondNs;
    evaluator_.excuse_silence(now_);
    return wait(seconds);
  };
  for (int i = 0; i < 4; ++i) EXPECT_EQ(after_outage(120), "");
  EXPECT_EQ(after_outage(120), "");
  EXPECT_EQ(wait(1), "+");
  EXPECT_EQ(run(1, 1500), "-");

  // A hold that is nearly over still leaves a minute to reconnect.
  EXPECT_EQ(wait(595), "");
  EXPECT_EQ(after_outage(60), "");
  EXPECT_EQ(wait(1), "+");
}

TEST_F(EvaluatorTest, AnAlertThatAnotherDaemonRaisedNeedsAWholeHoldToEnd) {
  add_rule(kSpeed);
  run(3, 1700);
  evaluator_.set_open("hall-2/c1", "speed", true);
  EXPECT_EQ(run(9, 1500), "");
  EXPECT_EQ(run(1, 1500), "-");
}

TEST_F(EvaluatorTest, ARuleAppliesToItsOwnSources) {
  const std::string silent = R"("in_state": {"states": ["SILENT"]}})";
  add_rule(R"({"rule_id": "a", "source_prefix": "hall-1/", )" + silent);
  add_rule(R"({"rule_id": "b", "source_ids": ["hall-2/c"], )" + silent);
  EXPECT_EQ(run(3, std::nullopt), "");
  add_rule(R"({"rule_id": "c", "source_prefix": "hall-2/", )" + silent);
  add_rule(R"({"rule_id": "d", "source_prefix": "x", "source_ids": ["hall-2/c1"], )" + silent);
  EXPECT_EQ(run(3, std::nullopt), "++");
}

TEST_F(EvaluatorTest, ALossOfSignalIsNotNormalAndRestartsNoHold) {
  add_rule(R"({"rule_id": "a", "hold": "5s", "in_state": {"states": ["SILENT", "APERIODIC"]}})");
  EXPECT_EQ(run_in(v1::Reading::APERIODIC, 4), "");
  EXPECT_EQ(run_in(v1::Reading::NO_SIGNAL, 20), "");
  EXPECT_EQ(run_in(v1::Reading::ACQUIRING, 3), "");
  EXPECT_EQ(run_in(v1::Reading::APERIODIC, 1), "+");
  EXPECT_EQ(run_in(v1::Reading::NO_SIGNAL, 20), "");
  EXPECT_EQ(run_in(v1::Reading::ACQUIRING, 8), "");
  EXPECT_EQ(run(4, 1500), "");
  EXPECT_EQ(run(1, 1500), "-");
}

TEST_F(EvaluatorTest, ARuleMayAskForALossOfSignal) {
  add_rule(R"({"rule_id": "a", "hold": "5s", "in_state": {"states": ["NO_SIGNAL"]}})");
  EXPECT_EQ(run_in(v1::Reading::NO_SIGNAL, 5), "+");
  EXPECT_EQ(run_in(v1::Reading::ACQUIRING, 5), "-");
}

TEST_F(EvaluatorTest, AShareRidesOutDipsThatRestartAWholeHold) {
  add_rule(kMostly);
  const std::int64_t start_ns = clock_ns_ - kSecondNs;
  EXPECT_EQ(play("###.", 7), "");
  EXPECT_EQ(play("#"), "");
  EXPECT_EQ(play("#"), "+");
  EXPECT_EQ(to_ns(last_.start_time()), start_ns);
  EXPECT_EQ(play("#.", 100), "");
  EXPECT_EQ(play("#....", 8), "-");
  EXPECT_EQ(play("#.", 100), "");
}

TEST_F(EvaluatorTest, AShareStillTakesAWholeHold) {
  add_rule(kMostly);
  EXPECT_EQ(run(29, 1700), "");
  EXPECT_EQ(run(30, 1500), "");
  EXPECT_EQ(run(29, 1700), "");
  EXPECT_EQ(run(1, 1700), "+");
  EXPECT_EQ(run(29, 1500), "");
  EXPECT_EQ(run(1, 1500), "-");
}

TEST_F(EvaluatorTest, ARuleThatGainsAShareKeepsWhatItHasFound) {
  add_rule(
      R"({"rule_id": "speed", "hold": "30s", "threshold": {"quantity": "RPM", "above": 1600}})");
  observe(1700, 30);
  add_rule(kMostly);
  EXPECT_EQ(grant(), "+");
  EXPECT_DOUBLE_EQ(last_.rule().share(), 0.6);
}

TEST(HoldTest, AgreesWithCountingTheLastReadings) {
  std::mt19937 random(15);
  // The window moves by sixtieths of the hold, so it is exact where a reading is a whole number.
  for (const int length : {3, 6, 12, 30, 60}) {
    for (const double share : {0.1, 0.5, 0.6, 0.9, 1.0}) {
      Hold hold;
      std::vector<bool> past;
      for (int second = 0; second < 2000; ++second) {
        const bool contrary = random() % 100 < (second / 100 % 5) * 25U;
        if (contrary || !past.empty()) past.push_back(contrary);
        const auto count =
            std::count(past.end() - std::min<int>(length, past.size()), past.end(), true);
        if (count == 0) past.clear();
        ASSERT_EQ(hold.add(contrary, second * kSecondNs, kSecondNs, length * kSecondNs, share),
                  contrary && std::ssize(past) >= length && count >= share * length - 1e-6)
            << length << " s, " << share << ", at " << second;
      }
    }
  }
}

TEST_F(EvaluatorTest, EveryLiveChangeIsProposedHoweverRarelyItIsAsked) {
  add_rule(kAtOnce);
  for (const double rpm : {1500, 1700, 1500, 1800, 1500}) {
    observe(rpm);
    clock_ns_ += kSecondNs;
  }
  EXPECT_EQ(grant(), "+-+-");
  EXPECT_EQ(wait(5), "");
}

TEST_F(EvaluatorTest, ChangesThatWaitAreBounded) {
  add_rule(kAtOnce);
  for (int i = 0; i < 1001; ++i) observe(i % 2 == 0 ? 1700 : 1500);
  EXPECT_EQ(evaluator_.propose(now_, 1000).size(), 63U);
  now_ += 2min;
  EXPECT_EQ(grant(), "+");
}

TEST_F(EvaluatorTest, ASilenceCountsThoughItEndedBeforeAnybodyAsked) {
  add_rule(kOffline);
  observe(1500);
  now_ += 62s;
  clock_ns_ += 62 * kSecondNs;
  observe(1500);
  EXPECT_EQ(grant(), "+-");
}

TEST_F(EvaluatorTest, StraysBesideLiveReadingsNeitherRaiseNorResolve) {
  add_rule(kSpeed);
  for (const std::int64_t lag_ns : {0 * kHourNs, kHourNs}) {
    lag_ns_ = lag_ns;
    run(30, 1500);
    for (const int age_s : {kDay, 15, -600, -kDay}) {
      // In bulk, and at the pace of a clock.
      for (const int count : {60, 1}) {
        for (const double live : {1700, 1500}) {
          std::string changes;
          for (int second = 0; second < 40; ++second) {
            observe(live == 1700 ? 1500 : 1700, count, age_s);
            changes += run(1, live);
            ASSERT_EQ(changes, second < 9 ? "" : live == 1700 ? "+" : "-") << age_s << " " << count;
          }
        }
      }
    }
  }
}

TEST_F(EvaluatorTest, OldReadingsThatCameFirstYieldToLiveOnes) {
  add_rule(kSpeed);
  observe(1700, 60, kDay);
  EXPECT_EQ(wait(2), "");
  EXPECT_EQ(run(9, 1700), "");
  EXPECT_EQ(run(30, 1500), "");
}

TEST_F(EvaluatorTest, OldReadingsDoNotBringADeadSourceBack) {
  add_rule(kSpeed);
  add_rule(kOffline);
  EXPECT_EQ(run(10, 1700), "+");
  EXPECT_EQ(wait(100), "+");
  observe(1500, 60, kDay);
  EXPECT_EQ(wait(100), "");
}

TEST_F(EvaluatorTest, AWrongClockThatSendsInBatchesStillAlerts) {
  add_rule(kSpeed);
  for (const int lag_s : {20, kDay, -kDay}) {
    for (const int batch_s : {7, 30}) {
      for (const bool one_by_one : {false, true}) {
        evaluator_.remove_source(reading_.source_id());
        lag_ns_ = lag_s * kSecondNs;
        for (const double rpm : {1700, 1500}) {
          std::string changes;
          for (int batch = 0; batch < 3; ++batch) {
            for (int left = batch_s - 1; one_by_one && left >= 0; --left) observe(rpm, 1, left);
            if (!one_by_one) observe(rpm, batch_s);
            changes += wait(batch_s);
          }
          EXPECT_EQ(changes, rpm == 1700 ? "+" : "-") << lag_s << " " << batch_s << one_by_one;
        }
      }
    }
  }
}

TEST_F(EvaluatorTest, AlertsGoOnWhenAClockIsSetAndNobodyIsOfflineForIt) {
  add_rule(kSpeed);
  add_rule(R"({"rule_id": "offline", "hold": "3s", "offline": {}})");
  run(5, 1500);
  // The source's clock, the daemon's, or both.
  for (const auto& [source, daemon] :
       {std::pair{-1, 0}, {1, 0}, {1, 0}, {-1, 0}, {0, 1}, {0, -1}, {1, 1}, {-1, -1}, {0, -1}}) {
    clock_ns_ += daemon * kHourNs;
    lag_ns_ += (daemon - source) * kHourNs;
    EXPECT_EQ(run(20, 1700), "+") << source << " " << daemon;
    EXPECT_EQ(run(10, 1500), "-") << source << " " << daemon;
  }
}

TEST_F(EvaluatorTest, ABacklogOverASlowLinkRaisesOnlyAtItsEnd) {
  add_rule(kSpeed);
  run(5, 1500);
  wait(3600);
  std::string changes;
  for (int behind = 3000, piece = 0; behind > 0; behind -= 580, ++piece) {
    observe(piece % 2 == 0 ? 1700 : 1500, 600, behind);
    changes += wait(20);
  }
  EXPECT_EQ(changes, "");
  EXPECT_EQ(run(10, 1700), "+");
}

}  // namespace
}  // namespace suavity::daemon
