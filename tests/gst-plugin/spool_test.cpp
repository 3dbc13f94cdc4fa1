#include "gst-plugin/publisher/spool.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "gst-plugin/publisher/backlog.h"
#include "tests/support/support.h"

namespace suavity::gst {
namespace {

using test::error_of;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr std::uint64_t kRoomy = 1 << 30;

Record record(std::uint64_t sequence, std::size_t bytes = 20) {
  return {{7}, sequence, std::string(bytes, static_cast<char>('a' + sequence % 26))};
}

std::vector<Record> records_in(Spool& spool) {
  std::vector<Record> records;
  Index last = 0;
  for (std::vector<Entry> entries; !(entries = spool.read_after(last, 7)).empty();) {
    for (const Entry& entry : entries) records.push_back(entry.record);
    last = entries.back().index;
  }
  return records;
}

std::vector<std::filesystem::path> files_in(const test::TempDir& folder) {
  std::vector<std::filesystem::path> files(std::filesystem::directory_iterator(folder.path()), {});
  std::ranges::sort(files);
  return files;
}

std::string file_of_three() {
  return encode_spool_header() + encode_record(record(1)) + encode_record(record(2)) +
         encode_record(record(3));
}

TEST(SpoolFormat, StaysAsItWasReleased) {
  using namespace std::string_literals;
  // The checksum is that of Python's zlib.crc32.
  const std::string bytes =
      "SUAVSPL\n\1\0\0\0\xfe\xff\xff\xff"
      "RDNG\x90\xc7\x1d\x87\4\0\0\0"
      "\7\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\5\0\0\0\0\0\0\0\n\2c1"s;
  const Record expected{{7}, 5, "\n\2c1"};
  EXPECT_THAT(decode_spool_file(bytes).records, ElementsAre(expected));
  EXPECT_EQ(encode_spool_header() + encode_record(expected), bytes);
}

TEST(SpoolFormat, AFileTornAnywhereKeepsItsWholeRecords) {
  const std::string bytes = file_of_three();
  const std::size_t header = encode_spool_header().size();
  const std::size_t each = encode_record(record(1)).size();
  for (std::size_t size = 0; size <= bytes.size(); ++size) {
    const SpoolFile file = decode_spool_file(bytes.substr(0, size));
    EXPECT_EQ(file.records.size(), size < header ? 0 : (size - header) / each) << size;
    EXPECT_EQ(file.damaged_bytes, size < header ? size : (size - header) % each) << size;
  }
}

TEST(SpoolFormat, AFlippedBitCostsOneRecordAtMost) {
  for (std::size_t bit = 0; bit < 8 * file_of_three().size(); ++bit) {
    std::string bytes = file_of_three();
    bytes[bit / 8] = static_cast<char>(bytes[bit / 8] ^ (1 << bit % 8));
    const SpoolFile file = decode_spool_file(bytes);
    EXPECT_EQ(file.records.size(), bit / 8 < encode_spool_header().size() ? 3 : 2) << bit;
    EXPECT_GT(file.damaged_bytes, 0);
    for (const Record& found : file.records) EXPECT_EQ(found, record(found.sequence));
  }
}

TEST(Spool, KeepsOrderAcrossFilesAndRestarts) {
  const test::TempDir folder;
  std::vector<Record> written;
  for (int run = 0; run < 3; ++run) {
    Spool spool(folder.path(), kRoomy);
    EXPECT_EQ(spool.size(), written.size());
    for (int i = 0; i < 400; ++i) {
      written.push_back(record(written.size() + 1, 1000));
      spool.append({written.size(), written.back()});
    }
    spool.sync();
    EXPECT_EQ(records_in(spool), written);
  }
  EXPECT_EQ(files_in(folder).size(), 6);
}

TEST(Spool, LeavesNothingOnceAllIsReleased) {
  const test::TempDir folder;
  {
    Spool spool(folder.path(), kRoomy);
    for (Index i = 1; i <= 1000; ++i) spool.append({i, record(i, 1000)});
    spool.release(999);
    EXPECT_THAT(records_in(spool), ElementsAre(record(1000, 1000)));
    EXPECT_EQ(files_in(folder).size(), 1);
    spool.release(1000);
    EXPECT_EQ(spool.size(), 0);
  }
  EXPECT_THAT(files_in(folder), IsEmpty());
}

TEST(Spool, RemovesAcknowledgedReadingsSoonButNotOneByOne) {
  const test::TempDir folder;
  Spool spool(folder.path(), kRoomy);
  int removals = 0;
  for (Index i = 1; i <= 160; ++i) {
    spool.append({i, record(i, 1000)});
    ASSERT_THAT(records_in(spool), ElementsAre(record(i, 1000)));
    spool.release(i);
    removals += files_in(folder).empty() ? 1 : 0;
  }
  EXPECT_EQ(removals, 10);
}

TEST(Spool, RefusesALaterVersionAndTouchesNothing) {
  using namespace std::string_literals;
  const test::TempDir folder;
  test::write_file(folder / "0000000000000001.spool", "");
  test::write_file(folder / "0000000000000002.spool", "SUAVSPL\n\2\0\0\0\xfd\xff\xff\xff"s);
  EXPECT_THAT(error_of([&] { Spool(folder.path(), kRoomy); }),
              HasSubstr("0000000000000002.spool: it has format version 2"));
  EXPECT_EQ(files_in(folder).size(), 2);
}

TEST(Spool, LeavesOtherFilesAlone) {
  const test::TempDir folder;
  for (const char* name : {"notes.txt", "1.spool"}) test::write_file(folder / name, "mine");
  EXPECT_EQ(Spool(folder.path(), kRoomy).damaged_bytes(), 0);
  EXPECT_EQ(files_in(folder).size(), 2);
}

TEST(Spool, HasOneUserAtATime) {
  const test::TempDir folder;
  const Spool first(folder.path(), kRoomy);
  EXPECT_THAT(error_of([&] { Spool(folder.path(), kRoomy); }), HasSubstr("another process"));
}

TEST(Backlog, CountsTheReadingsOfAFileThatVanishes) {
  const test::TempDir folder;
  Backlog backlog(std::make_unique<Spool>(folder.path(), kRoomy));
  backlog.add_capacity(1000);
  for (int i = 0; i < 300; ++i) backlog.push(std::string(1000, 'x'), "", true);
  backlog.write_spool();
  std::filesystem::remove(files_in(folder).front());

  const std::vector<Entry> rest = backlog.read_after(0, 1000);
  ASSERT_FALSE(rest.empty());
  EXPECT_EQ(rest.back().record.sequence, 300);
  EXPECT_EQ(backlog.counts().spooled, rest.size());
  EXPECT_EQ(backlog.counts().dropped, 300 - rest.size());
}

TEST(Backlog, KeepsTheReadingsOfAFileThatCannotBeReadForAMoment) {
  const test::TempDir folder;
  Backlog backlog(std::make_unique<Spool>(folder.path(), kRoomy));
  backlog.add_capacity(1000);
  for (int i = 0; i < 300; ++i) backlog.push(std::string(1000, 'x'), "", true);
  backlog.write_spool();
  const std::filesystem::path file = files_in(folder).front();
  std::filesystem::rename(file, folder.path() / "aside");
  std::filesystem::create_directory(file);
  EXPECT_ANY_THROW(backlog.read_after(0, 1));

  std::filesystem::remove(file);
  std::filesystem::rename(folder.path() / "aside", file);
  EXPECT_EQ(backlog.read_after(0, 1).at(0).record.sequence, 1);
  EXPECT_EQ(backlog.counts().dropped, 0);
}

TEST(Backlog, AFullSpoolDropsItsOldestForLiveReadingsOnly) {
  constexpr std::uint64_t kLimit = 64 << 10;
  for (const bool live : {true, false}) {
    const test::TempDir folder;
    Backlog backlog(std::make_unique<Spool>(folder.path(), kLimit));
    backlog.add_capacity(1000);
    for (int i = 0; i < 200; ++i) backlog.push(std::string(1000, 'x'), "", live);
    backlog.write_spool();

    const BacklogCounts counts = backlog.counts();
    EXPECT_NEAR(counts.spooled, 60, 5);
    EXPECT_EQ(live ? counts.dropped : counts.queued, 200 - counts.spooled);
    EXPECT_EQ(backlog.read_after(0, 1).at(0).record.sequence, counts.dropped + 1);
    std::uintmax_t bytes = 0;
    for (const auto& file : files_in(folder)) bytes += std::filesystem::file_size(file);
    EXPECT_LT(bytes, kLimit + 1100);
  }
}

TEST(Backlog, AccountsForEveryReadingWhateverHappens) {
  std::mt19937 random(1);
  const test::TempDir folder;
  Backlog backlog(std::make_unique<Spool>(folder.path(), 64 << 10));
  backlog.add_capacity(30);
  Index sent = 0;
  for (int step = 0; step < 5000; ++step) {
    const auto choice = random() % 100;
    if (choice < 90) {
      backlog.push(std::string(random() % 3000, 'x'), "", true);
    } else if (choice < 94) {
      backlog.write_spool();
    } else if (choice < 98) {
      for (const Entry& entry : backlog.read_after(sent, 20)) {
        ASSERT_GT(entry.index, std::exchange(sent, entry.index));
        ASSERT_EQ(entry.record.sequence, entry.index);
      }
    } else {
      backlog.settle(sent, random() % 2);
    }
    const BacklogCounts counts = backlog.counts();
    ASSERT_LE(counts.queued, 30);
    ASSERT_EQ(counts.published, counts.acknowledged + counts.refused + counts.dropped +
                                    counts.queued + counts.spooled);
  }
  EXPECT_GT(backlog.counts().acknowledged, 0);
}

}  // namespace
}  // namespace suavity::gst
