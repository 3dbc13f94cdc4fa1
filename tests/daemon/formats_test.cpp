// The daemon's parts that need no threads: its formats, its configuration and its rules.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <limits>
#include <random>
#include <set>

#include "daemon/archive/history.h"
#include "daemon/archive/packing.h"
#include "daemon/archive/tables.h"
#include "daemon/cluster/membership.h"
#include "daemon/config/config.h"
#include "daemon/ingest/entries.h"
#include "daemon/watch/cursor.h"
#include "proto/convert.h"
#include "proto/rules.h"
#include "suavity/analysis/analyser.h"
#include "suavity/synth/synthesiser.h"
#include "tests/support/support.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using test::error_of;
using testing::AllOf;
using testing::HasSubstr;

std::string repacked(const v1::Reading& reading) {
  std::string bytes;
  unpack_reading(pack_reading(reading.SerializeAsString()), bytes);
  return bytes;
}

TEST(Packing, AnAnalysedReadingComesBackWholeFromHalfItsSize) {
  std::vector<float> sound(48'000 * 6);
  Synthesiser synthesiser(*machine_named("piston-compressor"), 48'000);
  synthesiser.set_controls({.jitter = 0.01, .noise = 0.05});
  synthesiser.render(sound);
  v1::Reading reading;
  Analyser({}, 48'000, [&](const Reading& each) {
    reading = proto::to_message(each, {});
  }).push(sound);
  ASSERT_EQ(reading.state(), v1::Reading::RUNNING);

  const std::size_t packed_bytes = pack_reading(reading.SerializeAsString()).size();
  reading.clear_detail();
  reading.clear_method();
  EXPECT_EQ(repacked(reading), reading.SerializeAsString());
  EXPECT_LT(packed_bytes, reading.ByteSizeLong() / 2);
  // Its row and its place in the index take about 40 bytes more.
  EXPECT_LE(packed_bytes, 260U);
}

TEST(Packing, AnySeriesKeepsItsBits) {
  std::mt19937 random(1);
  for (int round = 0; round < 500; ++round) {
    v1::Reading reading;
    auto& floors = *reading.mutable_signature()->mutable_fine()->mutable_floor_db();
    const int reach = 1 << round % 24;
    for (int i = round % 70; i > 0; --i) {
      floors.Add(static_cast<float>(std::uniform_int_distribution(-reach, reach)(random)) / 2);
    }
    if (round % 5 == 0) floors.Add(std::array{-0.0F, 0.3F, 1e30F, NAN}[round / 5 % 4]);
    ASSERT_EQ(repacked(reading), reading.SerializeAsString()) << round;
  }
}

TEST(Packing, AnyNumberKeepsItsBits) {
  std::vector<double> values = {0.0,
                                -0.0,
                                0.1 + 0.2,
                                0.3,
                                1e-300,
                                -1e300,
                                999'999'999'999.5,
                                -21.3,
                                1e-14,
                                std::numeric_limits<double>::infinity()};
  std::mt19937_64 random(1);
  for (int i = 0; i < 1000; ++i) {
    values.push_back(proto::rounded(std::normal_distribution(0.0, 100.0)(random), i % 16));
  }
  for (const double value : values) {
    v1::Reading reading;
    reading.set_drift(value);
    reading.set_level_dbfs(value);
    reading.mutable_suavity()->set_tonal(value);
    reading.mutable_signature()->add_bands_db(-3.5F);
    reading.mutable_signature()->add_bands_db(std::abs(value) < 1e30 ? static_cast<float>(value)
                                                                     : 0);
    reading.mutable_signature()->add_bands_db(-90);
    ASSERT_EQ(repacked(reading), reading.SerializeAsString()) << value;
  }
}

TEST(Packing, FieldsThatItHasNoPlaceForAreCopied) {
  v1::Reading reading;
  for (int i = 0; i < 6; ++i) reading.add_prominent_tones()->set_frequency_hz(100 * i);
  ASSERT_TRUE(reading.mutable_cycle()->ParseFromString("\x18\x05\x78\x01"));
  // A proto2 group, under the number of a field that has a place.
  ASSERT_TRUE(reading.mutable_suavity()->ParseFromString("\x0b\x08\x01\x0c"));
  ASSERT_TRUE(reading.MergeFromString("\xc2\x3e\x02hi"));
  EXPECT_EQ(repacked(reading), reading.SerializeAsString());
}

TEST(Places, ComeBackInAnyOrderOfTime) {
  const std::vector<Place> places = {{-1, 4097}, {-kMinuteNs, 8193}, {-5, 8194}, {-5, 1LL << 50}};
  EXPECT_EQ(decode_places(-1, encode_places(-1, places)), places);
}

TEST(Cursor, KeepsItsFilterOnlyWhileThatMatters) {
  const Cursor filtered{"abc", 5, 9, -7};
  EXPECT_EQ(Cursor::decode(filtered.encode()), filtered);
  EXPECT_EQ(Cursor::decode(Cursor{"abc", 9, 9, -7}.encode()), (Cursor{"abc", 9}));
  for (const char* text : {"", "c1.", "c1.abc", "c1.abc.-1", "c1.abc.1.2", "c1.abc.1x", "c2.a.1",
                           "c1.abc.99999999999999999999"}) {
    EXPECT_FALSE(Cursor::decode(text)) << text;
  }
}

TEST(Record, ComesBackOrIsRefused) {
  const std::string bytes = encode_record({0, 42, {{"a", "one", 1}, {"b", "", -2}}});
  const Record record = decode_record(bytes);
  ASSERT_EQ(record.entries.size(), 2U);
  EXPECT_EQ(record.stamp, 42);
  EXPECT_EQ(record.entries[0].payload, "one");
  EXPECT_EQ(record.entries[1].time_ns, -2);
  EXPECT_THROW(decode_record(bytes.substr(0, bytes.size() - 1)), FormatError);
  // Release 0.1.0 stops at any but 1.
  EXPECT_EQ(record.version, 2U);
  EXPECT_THAT(error_of([&] { decode_record("\x03" + bytes.substr(1)); }), HasSubstr("upgrade"));
}

// A cluster's log outlasts an upgrade of its daemons.
TEST(Record, StaysAsItWasReleased) {
  using namespace std::string_view_literals;
  const Record record = decode_record(
      "\x01\x2a\0\0\0\0\0\0\0\x08readings\x06\x0c\x03run\x09\x07\x02\x20\x04\x02\x20\x05"sv);
  ASSERT_EQ(record.entries.size(), 1U);
  EXPECT_EQ(record.stamp, 42);
  EXPECT_EQ(record.version, 1U);
  EXPECT_EQ(record.entries[0].kind, kBatchKind);
  EXPECT_EQ(record.entries[0].time_ns, 3);
  const Batch batch = Batch::decode(record.entries[0].payload);
  ASSERT_EQ(batch.items.size(), 1U);
  EXPECT_EQ(std::tuple(batch.run_id, batch.max_sources, batch.items[0].sequence),
            std::tuple("run"sv, 9, 7));
  EXPECT_EQ(std::tuple(batch.items[0].body, batch.items[0].detail),
            std::tuple("\x20\x04"sv, "\x20\x05"sv));

  const Origin origin = Origin::decode("suavity-log-1 stream log parent 10").value();
  EXPECT_EQ(std::tuple(origin.stream_id, origin.log_id, origin.parent_log_id, origin.base),
            std::tuple("stream"sv, "log"sv, "parent"sv, 10));
}

TEST(Store, OverlappingReadersDoNotKeepTheWriteAheadLogGrowing) {
  const test::TempDir folder;
  Store store(folder.path());
  store.writable().script("CREATE TABLE a (x); INSERT INTO a VALUES (0)");
  // It opens each snapshot before it lets go of the last, as busy query threads do between them.
  const std::jthread reader([&](const std::stop_token& stop) {
    for (std::unique_ptr<Store::Snapshot> last; !stop.stop_requested();) {
      std::unique_ptr<Store::Snapshot> next(new Store::Snapshot(store.read()));
      (*next)->integer("SELECT count(*) FROM a");
      last = std::move(next);
      std::this_thread::sleep_for(2ms);
    }
  });
  std::uintmax_t most_bytes = 0;
  for (int megabytes = 0; megabytes < 100; ++megabytes) {
    store.writable().script("BEGIN; UPDATE a SET x = randomblob(1000000)");
    store.commit();
    most_bytes = std::max(most_bytes, std::filesystem::file_size(folder / "suavity.db-wal"));
  }
  EXPECT_LT(most_bytes, 70U << 20);
}

TEST(Store, MigratesAllOrNothingAndRefusesANewerSchema) {
  const test::TempDir folder;
  const char* scripts[] = {"CREATE TABLE a (x); INSERT INTO a VALUES (7)",
                           "ALTER TABLE a ADD y DEFAULT 8", "nonsense"};
  const auto open = [&](std::size_t version) { return Store(folder.path(), {scripts, version}); };
  open(1);
  EXPECT_THROW(open(3), StoreError);
  EXPECT_EQ(open(1).read()->integer("SELECT x FROM a"), 7);
  EXPECT_EQ(open(2).read()->integer("SELECT x + y FROM a"), 15);
  EXPECT_THAT(error_of([&] { open(1); }), HasSubstr("schema version 2"));
}

TEST(Membership, AStoreFitsOnlyAsAStateOfTheLog) {
  const Progress single{{"log", "", false}, 10};
  const Origin origin = *Origin::decode(Origin::founded_on(single).encode());
  const auto member = [&](std::int64_t sequence) {
    return Progress{{"log", origin.stream_id}, sequence};
  };
  EXPECT_EQ(origin.log_id, "log");
  EXPECT_EQ(fit_of(single, origin, 0, 0), Fit::kFollows);
  EXPECT_EQ(fit_of(single, origin, 2, 5), Fit::kTooOld);
  EXPECT_EQ(fit_of({{"log"}, 11}, origin, 1, 5), Fit::kForeign);
  EXPECT_EQ(fit_of({{"other"}, 10}, origin, 1, 5), Fit::kForeign);
  EXPECT_EQ(fit_of({{"empty"}, 0}, origin, 1, 5), Fit::kTooOld);
  EXPECT_EQ(fit_of(member(15), origin, 6, 5), Fit::kFollows);
  EXPECT_EQ(fit_of(member(14), origin, 6, 9), Fit::kTooOld);
  EXPECT_EQ(fit_of(member(16), origin, 1, 5), Fit::kAhead);
  EXPECT_NE(Origin::founded_on(member(15)).log_id, "log");
  EXPECT_FALSE(Origin::decode("orders of the shop"));
}

TEST(Membership, APastMemberOfAReplacedLogIsBehindItOrHasMore) {
  const auto store = [](std::int64_t sequence, std::int64_t stamp) {
    return Progress{{"log", "old"}, sequence, stamp};
  };
  const Origin origin = *Origin::decode(Origin::founded_on(store(10, 7)).encode());
  EXPECT_EQ(fit_of(store(10, 7), origin, 1, 5), Fit::kFollows);
  EXPECT_EQ(fit_of(store(10, 8), origin, 1, 5), Fit::kAhead);
  EXPECT_EQ(fit_of(store(11, 8), origin, 1, 5), Fit::kAhead);
  EXPECT_EQ(fit_of(store(9, 6), origin, 1, 5), Fit::kTooOld);
  const Origin without_stamp = *Origin::decode("suavity-log-1 new next log 10");
  EXPECT_EQ(fit_of(store(10, 8), without_stamp, 1, 5), Fit::kFollows);
}

TEST(Config, ReadsTheSameWithABomCrlfOrStraySpaces) {
  for (const char* text : {
           "listen = [::1]:1\ndata_dir = /a b\n[store]\nkeep_readings = 36h\nmax_size = 1.5GB\n",
           "\xef\xbb\xbflisten=[::1]:1\r\ndata_dir=/a b\r\n[store]\r\nkeep_readings=36h\r\n"
           "max_size=1.5GB",
           "# Ours\n\n \tlisten  =\t[::1]:1 \ndata_dir = \"/a b\" # quoted\n [ store ] \n"
           "keep_readings\xc2\xa0= 1.5 d  # long enough\n  max_size = 1500 MB\n\n",
       }) {
    const Config config = parse_config(text, "a.conf");
    EXPECT_EQ(config.listen.to_string(), "[::1]:1");
    EXPECT_EQ(config.data_dir, "/a b");
    EXPECT_EQ(config.store.keep_readings, 36h);
    EXPECT_EQ(config.store.max_bytes, 1'500'000'000);
  }
}

TEST(Config, ReadsTheSameInUtf16AndWithKeysInCapitals) {
  const std::u16string text = u"DATA_DIR = /S\u00fcd\r\n[Store]\r\nKeep_Readings = 36h\r\n";
  for (const bool big_endian : {false, true}) {
    for (const char16_t* mark : {u"", u"\ufeff"}) {
      std::string bytes;
      for (const char16_t unit : mark + text) {
        bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
        bytes += static_cast<char>(big_endian ? unit : unit >> 8);
      }
      const Config config = parse_config(bytes, "a.conf");
      EXPECT_EQ(config.data_dir, "/S\u00fcd");
      EXPECT_EQ(config.store.keep_readings, 36h);
    }
  }
}

TEST(Config, TakesTrueAndFalseInAnyCase) {
  EXPECT_TRUE(parse_config("insecure = TRUE", "").insecure);
  EXPECT_FALSE(parse_config("insecure = No", "").insecure);
}

TEST(Config, ALaterFormatIsRefused) {
  EXPECT_EQ(parse_config("format_version = 1\ntls_key = /key.pem", "a.conf").tls.key, "/key.pem");
  EXPECT_THAT(
      [] { parse_config("\nformat_version = 2", "a.conf"); },
      testing::ThrowsMessage<std::runtime_error>(testing::HasSubstr("reads version 1 only")));
}

TEST(Config, RelativePathsStartFromItsFolder) {
  const Config config = parse_config("tls_cert = cert.pem\ntls_key = /key.pem", "/etc/x/a.conf");
  EXPECT_EQ(config.tls.cert, "/etc/x/cert.pem");
  EXPECT_EQ(config.tls.key, "/key.pem");
  EXPECT_EQ(config.tls.client_ca, "");
}

TEST(Config, KeepsByDefaultAMonthOfReadingsAYearOfMinutesAndAllHours) {
  const StoreConfig store = parse_config("", "").store;
  EXPECT_EQ(store.keep_readings, std::chrono::days(30));
  EXPECT_EQ(store.keep_minutes, std::chrono::days(365));
  EXPECT_EQ(store.keep_hours, ConfigSection::kForever);
}

TEST(Config, AFaultIsNamedWithItsLine) {
  for (const auto& [text, words] : std::vector<std::pair<std::string, std::string>>{
           {"\nlisen = a:1", "unknown key 'lisen'"},
           {"\r\n[stor]", "unknown section 'stor'"},
           {"\nlisten = 7440", "not an address"},
           {"\ninsecure = maybe", "neither true nor false"},
           {"# S\374d\ndata_dir = /S\374d", "not UTF-8"},
           {"\nlisten", "expected key = value"},
           {"http = a:1\nhttp = a:2", "also set on line 1"},
           {"[store]\nkeep_readings = soon", "not a time"},
           {"[store]\nkeep_readings = 0", "at least 1s"},
           {"[store]\nmax_size = 20", "at least 1MB"},
           {"[limits]\nmax_sources = -1", "whole number"},
           {"[nats]\nstream = a.b", "letters"},
           {"[nats]\nurls = ,", "one comma"},
           {"\nhttp_hosts = a b", "one comma"},
           {"\n[webhook]", "needs a name"},
       }) {
    const std::string file = text;
    EXPECT_THAT(error_of([&] { parse_config(file, "a.conf"); }),
                AllOf(HasSubstr("a.conf, line 2"), HasSubstr(words)));
  }
}

TEST(Address, IsLoopbackOnlyWhenItSurelyIs) {
  for (const char* text : {"127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "localhost:1"}) {
    EXPECT_TRUE(Address::parse(text).is_loopback()) << text;
  }
  for (const char* text : {"0.0.0.0:1", "[::]:1", "127.example:1", "localhost.example:1"}) {
    EXPECT_FALSE(Address::parse(text).is_loopback()) << text;
  }
  for (const char* text : {"", ":1", "a:", "a:65536", "::1:1", "unix:/a", "a:1 "}) {
    EXPECT_THROW(Address::parse(text), std::invalid_argument) << text;
  }
}

TEST(SourceId, IsPlainAndShort) {
  for (const char* id : {"a", "hall-2/compressor_3", "host.example:1"}) {
    EXPECT_FALSE(proto::source_id_problem(id)) << id;
  }
  for (const char* id : {"", "<script>", "=cmd()", "a\"b\n", "-a", "/a", "a/", "a//b", "a/../b"}) {
    EXPECT_TRUE(proto::source_id_problem(id)) << id;
  }
  EXPECT_FALSE(proto::source_id_problem(std::string(128, 'a')));
  EXPECT_TRUE(proto::source_id_problem(std::string(129, 'a')));
}

}  // namespace
}  // namespace suavity::daemon
