#include "daemon/email/pace.h"

#include <gtest/gtest.h>

#include <string>
#include <vector>

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// Has the events wait and go as Delivery does, second by second.
struct Mailbox {
  void add(const std::string& source_id) {
    waiting.emplace_back().mutable_alert()->set_source_id(source_id);
  }

  void pass_a_second() {
    now += 1s;
    if (waiting.empty() || !pace.admit(waiting, now)) return;
    ++mails;
    waiting.clear();
  }

  Pace pace{15min};
  SteadyClock::time_point now{1s};
  std::vector<v1::AlertEvent> waiting;
  int mails = 0;
};

TEST(Pace, AMachineThatFlapsForADayMakesFourMailsAnHour) {
  Mailbox mailbox;
  for (int second = 0; second < 24 * 3600; ++second) {
    if (second % 60 == 0) mailbox.add("flapper");
    mailbox.pass_a_second();
  }
  EXPECT_EQ(mailbox.mails, 5 + 24 * 4 - 1);

  mailbox.add("steady");
  mailbox.pass_a_second();
  EXPECT_TRUE(mailbox.waiting.empty());
}

TEST(Pace, WhatIsHeldBackGoesWithinAnInterval) {
  Mailbox mailbox;
  for (int second = 0; second < 15 * 60 + 1; ++second) {
    if (second < 20) mailbox.add("flapper");
    mailbox.pass_a_second();
  }
  EXPECT_EQ(mailbox.mails, 6);
  EXPECT_TRUE(mailbox.waiting.empty());
}

TEST(Pace, AWholePlantMakesOneMailAMinute) {
  Mailbox mailbox;
  for (int second = 0; second < 3600; ++second) {
    mailbox.add(std::to_string(second));
    mailbox.pass_a_second();
  }
  EXPECT_EQ(mailbox.mails, 20 + 60 - 1);
}

}  // namespace
}  // namespace suavity::daemon
