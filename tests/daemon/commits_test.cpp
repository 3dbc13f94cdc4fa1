// What a commit holds, when it is made, and how many pages it writes.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <random>
#include <set>

#include "daemon/archive/runs.h"
#include "daemon/daemon.h"
#include "daemon/ingest/entries.h"
#include "daemon/log/commit_pace.h"
#include "suavity/v1/reading.pb.h"
#include "tests/support/support.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

Entry one_reading() { return {.kind = kBatchKind, .payload = std::string(1500, 'x'), .weight = 1}; }

struct Paced {
  int commits = 0;
  std::chrono::nanoseconds longest_wait{0};
};

constexpr CommitPace::Time kStart{};

/// A minute of sources that are evenly out of phase, with commits that take no time.
Paced run_minute(CommitPace pace, int sources) {
  Paced paced;
  CommitPace::Time last_commit = kStart;
  CommitPace::Time oldest = CommitPace::Time::max();
  const auto step = 1'000'000us / sources;
  for (auto now = kStart + step; now <= kStart + 60s; now += step) {
    pace.add(one_reading(), now);
    oldest = std::min(oldest, now);
    const auto due = std::max(now, pace.due(last_commit));
    if (due >= now + step) continue;
    ++paced.commits;
    paced.longest_wait = std::max(paced.longest_wait, due - oldest);
    oldest = CommitPace::Time::max();
    last_commit = due;
    pace.clear();
  }
  return paced;
}

CommitPace pace_of(const std::string& settings) {
  const StoreConfig store = parse_config("[store]\n" + settings, "").store;
  return {store.commit_interval, store.adaptive_commits};
}

TEST(CommitPace, IsGentleInASmallPlantAndPromptInALargeOne) {
  for (const char* settings : {"", "commit_interval = auto"}) {
    for (const int sources : {1, 10, 100, 1000, 5000}) {
      const Paced paced = run_minute(pace_of(settings), sources);
      EXPECT_LE(paced.commits, 60 * std::max(2.0, sources / 64.0)) << sources;
      EXPECT_LE(paced.longest_wait, std::min(500'000us, 64'000'000us / sources));
    }
  }
}

TEST(CommitPace, KeepsToAnIntervalThatWasSet) {
  EXPECT_EQ(run_minute(pace_of("commit_interval = 10ms"), 10).commits, 600);
  EXPECT_EQ(run_minute(pace_of("commit_interval = 2s"), 50).commits, 30);
  EXPECT_EQ(run_minute(pace_of("spare_disk = true"), 10).commits, 7);
  EXPECT_EQ(run_minute(pace_of("spare_disk = true\ncommit_interval = 3s"), 10).commits, 20);
  EXPECT_THAT(test::error_of([] { pace_of("commit_interval = 9s"); }),
              testing::HasSubstr("at most 8s"));
}

TEST(CommitPace, HoldsBackNeitherOtherChangesNorABacklog) {
  for (const char* settings : {"", "spare_disk = true"}) {
    CommitPace pace = pace_of(settings);
    pace.add({.kind = "alerts.change", .payload = {}}, kStart);
    EXPECT_EQ(pace.due(kStart), kStart + 10ms);
    pace.clear();
    for (int count = 0; count < 200; ++count) pace.add(one_reading(), kStart);
    EXPECT_EQ(pace.due(kStart), kStart);
  }
}

class RunsTest : public testing::Test {
 protected:
  RunsTest() {
    transaction_.db.execute("BEGIN");
    runs_.load(transaction_.db);
  }

  void add(const char* run_id, std::int64_t sequence) {
    transaction_.db.execute("INSERT INTO readings VALUES (?, 0, 0, 0, x'', 0, 0, ?, ?)",
                            ++transaction_.position, runs_.add(transaction_.db, run_id, sequence),
                            sequence);
  }
  bool has(const char* run_id, std::int64_t sequence) {
    return runs_.contains(transaction_.db, run_id, sequence);
  }

  test::TempDir folder_;
  Store store_{folder_.path()};
  Transaction transaction_{store_.writable()};
  Runs runs_;
};

TEST_F(RunsTest, AgreeWithASetThroughSavesAndCrashesAndJoinUp) {
  std::mt19937 random(1);
  std::set<std::pair<const char*, std::int64_t>> stored;
  const char* run_ids[] = {"a", "b", "c"};
  while (stored.size() < 300) {
    const char* run_id = run_ids[random() % 3];
    const auto sequence = static_cast<std::int64_t>(1 + random() % 100);
    ASSERT_EQ(has(run_id, sequence), stored.contains({run_id, sequence}));
    if (stored.emplace(run_id, sequence).second) add(run_id, sequence);
    if (random() % 40 == 0) runs_.save(transaction_);
    if (random() % 20 == 0) (runs_ = {}).load(transaction_.db);
  }
  runs_.save(transaction_);
  EXPECT_EQ(transaction_.db.integer("SELECT count(*) FROM runs"), 3);
  EXPECT_FALSE(has("other", 1));
}

TEST_F(RunsTest, ARunFullOfGapsKeepsOnlyItsNewest) {
  add("old", 1);
  runs_.save(transaction_);
  transaction_.age_seconds = 10;
  add("whole", 1);
  for (std::int64_t sequence = 1; sequence < 100; sequence += 2) add("gaps", sequence);
  runs_.save(transaction_);

  EXPECT_EQ(forget_runs(transaction_.db, 10, 20), 1 + 30);
  EXPECT_TRUE(has("whole", 1) && has("gaps", 61) && has("gaps", 99));
  EXPECT_FALSE(has("old", 1) || has("gaps", 59) || has("gaps", 62));
}

TEST(Commit, OfReadingsWritesOnePageUntilThatIsFull) {
  constexpr int kSources = 10;
  constexpr std::uintmax_t kFrameBytes = 24 + 4096;
  const test::TempDir folder;
  Config config;
  config.listen.port = config.http.port = 0;
  config.data_dir = folder.path();
  config.store.commit_interval = 0ms;
  Daemon daemon(config);
  const auto store = [&](int source, int second) {
    v1::Reading reading;
    reading.set_source_id(std::to_string(source));
    reading.mutable_time()->set_seconds(second);
    std::string payload = Batch::header(reading.source_id(), kSources);
    Batch::append(payload, {second, reading.SerializeAsString(), {}});
    daemon.context().log.commit(kBatchKind, payload);
  };
  for (int source = 0; source < kSources; ++source) store(source, 1);

  // The median, since the first round of housekeeping may share a commit or two.
  std::vector<std::uintmax_t> bytes;
  for (int count = 0; count < 5 * kSources; ++count) {
    const auto before = std::filesystem::file_size(folder / "suavity.db-wal");
    store(count % kSources, 2 + count / kSources);
    bytes.push_back(std::filesystem::file_size(folder / "suavity.db-wal") - before);
  }
  std::ranges::sort(bytes);
  EXPECT_EQ(bytes[bytes.size() / 2], kFrameBytes);
}

}  // namespace
}  // namespace suavity::daemon
