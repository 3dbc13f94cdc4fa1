#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <numeric>

#include "cli/analysis/batch.h"
#include "cli/print/output.h"
#include "tests/support/support.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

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

}  // namespace
}  // namespace suavity::cli
