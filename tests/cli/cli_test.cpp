#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <numeric>
#include <random>

#include "cli/analysis/batch.h"
#include "cli/listen/format_check.h"
#include "cli/listen/packet_timeline.h"
#include "cli/print/output.h"
#include "tests/support/support.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;

TEST(Batch, OutputKeepsItsOrderWhenTheFirstJobEndsLast) {
  std::vector<std::size_t> order;
  std::atomic<int> others_done = 0;
  run_batch(4, 2, [&](Job& job) {
    if (job.index() == 0) {
      ASSERT_TRUE(test::wait_until([&] { return others_done == 3; }));
    }
    job.in_order([&order, index = job.index()] { order.push_back(index); });
    ++others_done;
  });
  EXPECT_THAT(order, ElementsAre(0, 1, 2, 3));
}

TEST(Batch, JobsWithMoreOutputThanMayWaitLoseNone) {
  constexpr std::size_t kEach = 30'000;
  std::vector<std::size_t> seen;
  run_batch(3, 3, [&](Job& job) {
    for (std::size_t i = 0; i < kEach; ++i) {
      job.in_order([&seen, number = job.index() * kEach + i] { seen.push_back(number); });
    }
  });
  std::vector<std::size_t> expected(3 * kEach);
  std::iota(expected.begin(), expected.end(), 0);
  EXPECT_TRUE(seen == expected);
}

TEST(Batch, AFailedOutputEndsIt) {
  std::atomic<int> started = 0;
  const auto work = [&](Job& job) {
    ++started;
    job.in_order([] { throw std::runtime_error("disk full"); });
  };
  EXPECT_EQ(test::error_of([&] { run_batch(100, 1, work); }), "disk full");
  EXPECT_EQ(started, 1);
  EXPECT_EQ(test::error_of([&] { run_batch(100, 4, work); }), "disk full");
}

TEST(Output, ControlCharactersAreSpelledOut) {
  EXPECT_EQ(printable("pompe à vide"), "pompe à vide");
  EXPECT_EQ(printable("a\033[2J\n\xff"), "a\\x1b[2J\\x0a\\xff");
  EXPECT_EQ(printable("\u009b"), "\\xc2\\x9b");
}

TEST(Output, CsvTextStaysText) {
  EXPECT_EQ(csv_text("hall-2/c3"), "hall-2/c3");
  EXPECT_EQ(csv_text("a\"b\n"), "\"a\"\"b\n\"");
  EXPECT_EQ(csv_text("=cmd()"), "\"'=cmd()\"");
}

TEST(Output, PeriodsAndAgesHaveAFittingUnit) {
  EXPECT_EQ(format_period(0.0041667), "4.167 ms");
  EXPECT_EQ(format_period(0.25), "250.0 ms");
  EXPECT_EQ(format_period(0.99999), "1.000 s");
  EXPECT_EQ(format_age(-5s), "0 s");
  EXPECT_EQ(format_age(150s), "2 min");
  EXPECT_EQ(format_age(72h), "3 d");
}

TEST(Output, TablesAlignByWhatIsSeen) {
  Table table({{"NAME"}, {"N", Table::Align::kRight}});
  table.add({"圧縮機", "1"});
  table.add({"é", "100"}, "a remark");
  table.add({"x", ""});
  testing::internal::CaptureStdout();
  table.print();
  EXPECT_EQ(testing::internal::GetCapturedStdout(),
            "NAME      N\n"
            "圧縮機    1\n"
            "é       100  a remark\n"
            "x         -\n");
}

/// Packets of 1 ms, as a sender makes them and a network delays them.
class Packets {
 public:
  explicit Packets(FormatCheck& check) : check_(check) {}

  /// Returns whether the format fitted all the while.
  bool send(int count, std::uint32_t frames, std::uint32_t frame_bytes, double lost_share = 0) {
    bool fitted = true;
    for (int i = 0; i < count; ++i) {
      const auto delay = std::chrono::microseconds(random_() % 5000);
      if (!std::bernoulli_distribution(lost_share)(random_)) {
        check_.observe({sequence, timestamp, frames * frame_bytes, now + delay});
      }
      fitted &= check_.fits();
      ++sequence;
      timestamp += frames;
      now += 1ms;
    }
    return fitted;
  }

  std::uint16_t sequence = 65'000;
  std::uint32_t timestamp = 4'294'900'000;
  std::chrono::nanoseconds now = 1h;

 private:
  FormatCheck& check_;
  std::mt19937 random_{1};
};

const RtpFormat kStereoL24{.caps = "", .rate_hz = 48000, .channels = 2, .sample_bytes = 3};

TEST(FormatCheck, LossStepsPausesAndRestartsAreNoMismatch) {
  FormatCheck check(kStereoL24);
  Packets packets(check);
  EXPECT_TRUE(packets.send(10'000, 48, 6, 0.3));
  for (const std::uint32_t step : {48U, 480U, 96'000U, 3'000'000'000U}) {
    packets.timestamp += step;
    EXPECT_TRUE(packets.send(4500, 48, 6));
    packets.now += 2s;
    EXPECT_TRUE(packets.send(4500, 48, 6));
  }
  EXPECT_EQ(check.mismatch(), "");
}

TEST(FormatCheck, OtherChannelsOrAnotherRateAreNamedUntilTheyAreMended) {
  FormatCheck check(kStereoL24);
  Packets packets(check);
  packets.send(10, 48, 24);
  EXPECT_THAT(check.mismatch(), HasSubstr("24 bytes"));
  packets.send(7000, 96, 6);
  EXPECT_THAT(check.mismatch(), HasSubstr("96000 Hz"));
  packets.send(5000, 48, 6);
  EXPECT_TRUE(check.fits());
}

TEST(PacketTimeline, ADelayIsNoHoleAndALossIsOne) {
  PacketTimeline timeline(48000);
  const std::uint32_t last = 4'294'967'295;
  EXPECT_EQ(timeline.place(1, last, 10s), 10s);
  EXPECT_LT(timeline.place(1, last + 48, 12s), 10'002ms);
  EXPECT_NEAR((timeline.place(1, last + 48 + 96'000, 12s) - 12'001ms) / 1ms, 0, 1);
}

TEST(PacketTimeline, FollowsAPoorClockAndStartsAnewWithItsSender) {
  for (const auto packet : {199'600us, 200'400us}) {
    PacketTimeline timeline(192'000);
    // Long enough for the timestamps to wrap.
    const std::uint32_t count = 120'000;
    for (std::uint32_t i = 0; i < count; ++i) timeline.place(1, 38'400 * i, i * packet);
    EXPECT_EQ(timeline.place(1, 38'400 * count, count * packet), count * packet);
  }
  PacketTimeline timeline(8000);
  timeline.place(1, 1'000'000, 10s);
  EXPECT_EQ(timeline.place(1, 0, 11s), 11s);
  EXPECT_EQ(timeline.place(1, 1'000'000, 12s), 12s);
  EXPECT_EQ(timeline.place(2, 1'000'160, 13s), 13s);
}

}  // namespace
}  // namespace suavity::cli
