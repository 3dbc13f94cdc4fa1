#include "daemon/alerts/evaluator.h"

#include <gtest/gtest.h>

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

  void observe(std::optional<double> rpm) {
    reading_.set_state(rpm ? v1::Reading::RUNNING : stopped_state_);
    reading_.clear_cycle();
    if (rpm) reading_.mutable_cycle()->set_period_seconds(60 / *rpm);
    set_ns(reading_.mutable_time(), clock_ns_ - lag_ns_);
    evaluator_.observe(reading_, clock_ns_, now_);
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

}  // namespace
}  // namespace suavity::daemon
