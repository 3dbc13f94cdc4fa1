#include "proto/convert.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>

#include "common/text.h"
#include "proto/time_messages.h"
#include "tests/support/support.h"

namespace suavity::proto {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

Reading running() {
  Reading reading;
  reading.stream_time = 12s;
  reading.duration = 1s;
  reading.state = State::kRunning;
  reading.window = Window{.suavity = {0.75, 0.360412, 0.608849, 0.31550001},
                          .spread = {},
                          .period_seconds = 0.109123456789,
                          .period_stddev_seconds = 0.00200004321,
                          .count = 32,
                          .confidence = 0.90004,
                          .tonal_centre_hz = 70.3049};
  reading.level_dbfs = -21.2649;
  reading.received_share = 1;
  return reading;
}

TEST(Convert, JsonHasTheProtoNamesAndRoundedValues) {
  const std::string json = to_json(to_message(running(), Settings()));
  EXPECT_THAT(json, HasSubstr(R"("stream_time":"12s","state":"RUNNING","suavity":)"
                              R"({"rhythmic":0.75,"tonal":0.3604,"harmonic":0.6088,)"
                              R"("overall":0.3155},"cycle":{"period_seconds":0.1091235,)"
                              R"("period_stddev_seconds":0.002,"count":32,"confidence":0.9,)"
                              R"("basis":"KNOCKS"},)"
                              R"("level_dbfs":-21.3,"clipped_share":0,"received_share":1)"));
  EXPECT_THAT(json, HasSubstr(R"("tonal_centre_hz":70.3,)"));
  EXPECT_THAT(json,
              HasSubstr(R"("scale":"manet","tonal_centre":"lowest","picking":"significant")"));
  EXPECT_THAT(json, Not(HasSubstr("\n")));
}

TEST(Convert, WhatIsUnknownIsAbsent) {
  const v1::Reading message = to_message(Reading(), Settings());
  EXPECT_EQ(message.state(), v1::Reading::NO_SIGNAL);
  EXPECT_FALSE(message.has_suavity() || message.has_cycle() || message.has_level_dbfs() ||
               message.has_clipped_share() || message.has_time() || message.method().has_rpm());
  EXPECT_TRUE(message.has_received_share());
}

TEST(Convert, EveryStateKeepsItsName) {
  for (const State state :
       {State::kAcquiring, State::kRunning, State::kAperiodic, State::kSilent, State::kNoSignal}) {
    EXPECT_EQ(v1::Reading::State_Name(to_message(state)), to_string(state));
  }
}

TEST(Convert, DetailHasAChordAndATransitionForEachPulse) {
  Reading reading = running();
  const Cycle cycle{100, {{0, {150, 100, 126}}, {0.99999, {100, 150}}}};
  reading.detail = CycleDetail{0.1, {1, 0.123456F}, cycle, explain(cycle, Scale::manet()), {}};
  const v1::CycleDetail detail = to_message(reading, Settings()).detail();
  EXPECT_THAT(detail.pulses(), ElementsAre(0, 0.9999));
  EXPECT_THAT(detail.envelope(), ElementsAre(1, 0.1235F));
  EXPECT_THAT(detail.chords(0).notes_hz(), ElementsAre(100, 126, 150));
  EXPECT_THAT(detail.chords(0).steps(), ElementsAre(0, 4, 7));
  EXPECT_EQ(detail.transitions(0).transformation(), "R0");
  EXPECT_THAT(detail.transitions(0).removed_steps(), ElementsAre(4));
  EXPECT_THAT(detail.transitions(1).added_steps(), ElementsAre(4));
}

TEST(Convert, OnlyAWholeFiniteSignatureComesBack) {
  Signature signature;
  signature.bands_db.fill(-13.4F);
  EXPECT_EQ(from_message(to_message(signature)), signature);
  signature.envelope_db.emplace().fill(0.5F);
  v1::Signature message = to_message(signature);
  EXPECT_EQ(from_message(message), signature);

  message.set_bands_db(3, NAN);
  EXPECT_FALSE(from_message(message));
  message = to_message(signature);
  message.add_envelope_db(0);
  EXPECT_FALSE(from_message(message));
  EXPECT_FALSE(from_message(v1::Signature()));
}

TEST(Convert, RoundingNeverGivesMinusZero) { EXPECT_FALSE(std::signbit(rounded(-0.01, 1))); }

TEST(Convert, JsonIsReadBack) {
  const v1::Reading message = to_message(running(), Settings());
  v1::Reading read;
  from_json(to_json(message), read);
  EXPECT_EQ(read.SerializeAsString(), message.SerializeAsString());
  EXPECT_THAT(test::error_of([&] { from_json(R"({"sauvity":{}})", read); }), HasSubstr("sauvity"));
}

TEST(Convert, StrayBytesBecomeReplacementCharacters) {
  EXPECT_EQ(common::valid_utf8("café"), "café");
  EXPECT_EQ(common::valid_utf8("caf\xe9.wav\xff"), "caf\uFFFD.wav\uFFFD");
}

TEST(Times, DurationsHaveUnits) {
  EXPECT_EQ(common::parse_duration("250ms"), 250ms);
  EXPECT_EQ(common::parse_duration("0.1"), 100ms);
  EXPECT_EQ(common::parse_duration(" 1h 30min "), 90min);
  EXPECT_EQ(common::parse_duration("30 d"), 720h);
  for (const char* text : {"", "s", "-1s", "1h30", "1,5s", "1e3s", "inf", "nan s", "300y", "1x"}) {
    EXPECT_THROW(common::parse_duration(text), std::invalid_argument) << text;
  }
}

TEST(Times, TimesAreAbsoluteOrAgo) {
  const common::Time now = std::chrono::sys_days(2026y / 12 / 18) + 20h;
  EXPECT_EQ(common::parse_time("2026-12-18T20:00:00Z"), now);
  EXPECT_EQ(common::parse_time("2026-12-18 21:00:00.25+01:00"), now + 250ms);
  EXPECT_EQ(common::parse_time("now", now), now);
  for (const char* text : {"2h", "2h ago", "-2h"})
    EXPECT_EQ(common::parse_time(text, now), now - 2h);
  EXPECT_EQ(common::format_local(common::parse_time("2026-07-01 08:30")), "2026-07-01 08:30:00");
  EXPECT_EQ(common::format_utc(now + 250ms), "2026-12-18T20:00:00.25Z");
  for (const char* text :
       {"", "2026", "01/02/2026", "18-12-26", "2026-02-30", "9999-01-01", "infinite-past"}) {
    EXPECT_THROW(common::parse_time(text), std::invalid_argument) << text;
  }
}

TEST(Times, MessagesKeepTimesBefore1970AndStopAtTheEnds) {
  const google::protobuf::Timestamp before = to_message(common::Time(-1ns));
  EXPECT_EQ(before.seconds(), -1);
  EXPECT_EQ(before.nanos(), 999'999'999);
  EXPECT_EQ(from_message(before), common::Time(-1ns));
  EXPECT_EQ(from_message(to_message(-1500ms)), -1500ms);

  google::protobuf::Timestamp far;
  far.set_seconds(INT64_MAX);
  EXPECT_EQ(from_message(far), common::Time::max());
}

}  // namespace
}  // namespace suavity::proto
