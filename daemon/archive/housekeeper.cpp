#include "daemon/archive/housekeeper.h"

#include <algorithm>
#include <map>

#include "daemon/archive/duties.h"
#include "daemon/archive/summary.h"
#include "daemon/clips/shelf.h"
#include "daemon/store/store.h"
#include "daemon/support/clock.h"
#include "suavity/v1/reading.pb.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr std::int64_t kLongestRoundSeconds = 1200;
/// Unsettled readings slow down queries and the start after a crash. So with this many a round
/// begins sooner, though no sooner than kBusyRoundSeconds.
constexpr std::int64_t kRoundReadings = 20'000;
constexpr std::int64_t kBusyRoundSeconds = 60;
/// A source with this many does not wait for a round.
constexpr std::size_t kSettleCount = 2048;
/// SQLite writes the pages that it frees. Readings therefore expire more often than in rounds, so
/// that most of those are filled again before a checkpoint writes them a second time.
constexpr std::int64_t kExpiryStepSeconds = 120;
/// Each source costs some pages of its own, and a commit's time goes by its pages.
constexpr std::size_t kSourcesPerSlice = 16;
constexpr std::int64_t kRowsPerSlice = 256;
constexpr std::int64_t kDaySeconds = 86'400;
/// How long a publisher may stay away and still have its resent readings recognised.
constexpr std::int64_t kKeepRunsSeconds = 400 * kDaySeconds;
/// A gateway with one source that is refused leaves a gap in its run every second. This is more
/// than a stream can have unacknowledged.
constexpr std::int64_t kMaxRunRanges = 100'000;

struct RollUp {
  Summary summary;
  std::int64_t first_position = 0;
};
/// By start and method.
using RollUps = std::map<std::pair<std::int64_t, std::int64_t>, RollUp>;

struct RollUpTable {
  std::int64_t unit_ns;
  const char* select;
  const char* upsert;
  const char* expire;
  const char* purge;
};

// SQL cannot take a table's name as a value.
#define SUAVITY_ROLL_UP_TABLE(unit_ns, name)                                                 \
  RollUpTable{unit_ns,                                                                       \
              "SELECT summary FROM " name " WHERE source = ? AND start = ? AND method = ?",  \
              "INSERT INTO " name                                                            \
              " VALUES (?1, ?2, ?3, ?4, ?5, ?5, ?6) "                                        \
              "ON CONFLICT DO UPDATE SET arrival = ?5, summary = ?6",                        \
              "DELETE FROM " name                                                            \
              " WHERE (source, start, method) IN (SELECT source, start, "                    \
              "method FROM " name " WHERE arrival < ? ORDER BY arrival LIMIT ?)",            \
              "DELETE FROM " name " WHERE source = ?1 AND start IN (SELECT start FROM " name \
              " WHERE source = ?1 LIMIT ?2)"}
constexpr RollUpTable kMinutes = SUAVITY_ROLL_UP_TABLE(kMinuteNs, "minutes");
constexpr RollUpTable kHours = SUAVITY_ROLL_UP_TABLE(kHourNs, "hours");
#undef SUAVITY_ROLL_UP_TABLE

Tidied tidied(std::int64_t count, std::int64_t limit) {
  return count == 0 ? Tidied::kNothing : count < limit ? Tidied::kSome : Tidied::kMoreToDo;
}

void store_roll_ups(Transaction& transaction, const RollUpTable& table, std::int64_t source,
                    RollUps& roll_ups) {
  for (auto& [key, roll_up] : roll_ups) {
    const auto [start, method] = key;
    if (Rows row = transaction.db.query(table.select, source, start, method); row.next()) {
      roll_up.summary.add_encoded(row.bytes(0));
    }
    transaction.db.execute(table.upsert, source, start, method, roll_up.first_position,
                           transaction.age_seconds, Blob{roll_up.summary.encode()});
  }
}

void settle(Transaction& transaction, const Feed::Unsettled& unsettled) {
  Database& db = transaction.db;
  const SourceView& source = unsettled.source;
  std::map<std::int64_t, std::vector<Place>> spans;
  RollUps minutes;
  RollUps hours;
  DutyHours duties(db, source.key);
  v1::Reading reading;
  for (const Place& place : unsettled.places) {
    const std::int64_t method = read_stored(db, place.position, reading);
    const auto add_to = [&](RollUps& roll_ups, const RollUpTable& table) {
      RollUp& roll_up = roll_ups[{floor_divide(place.time_ns, table.unit_ns), method}];
      if (roll_up.first_position == 0) roll_up.first_position = place.position;
      roll_up.summary.add(reading);
    };
    add_to(minutes, kMinutes);
    add_to(hours, kHours);
    duties.add(place.time_ns, reading);
    spans[floor_divide(place.time_ns, kMinuteNs)].push_back(place);
  }
  for (const auto& [minute, places] : spans) {
    db.execute("INSERT INTO spans VALUES (?, ?, ?, ?, ?)", source.key, minute,
               places.front().position, places.back().position,
               Blob{encode_places(minute, places)});
  }
  store_roll_ups(transaction, kMinutes, source.key, minutes);
  store_roll_ups(transaction, kHours, source.key, hours);
  duties.save(transaction.age_seconds);
  const LiveReading& latest = *source.latest;
  db.execute(
      "UPDATE sources SET settled_position = ?, receive_ns = ?, reading = ?, detail = ? "
      "WHERE key = ?",
      latest.place.position, latest.receive_ns, Blob{latest.body}, Blob{latest.detail}, source.key);
}

/// Only settled readings go, so that the roll-ups miss none.
Tidied expire_readings(Database& db, std::int64_t before_arrival, std::int64_t limit,
                       std::int64_t bytes = INT64_MAX) {
  constexpr std::int64_t kRowBytes = 32;
  std::int64_t count = 0;
  std::int64_t last = 0;
  for (Rows rows = db.query(
           "SELECT position, arrival, length(packed) FROM readings WHERE position <= ? LIMIT ?",
           read_marks(db).settled_position, limit);
       bytes > 0 && rows.next() && rows.integer(1) < before_arrival; ++count) {
    last = rows.integer(0);
    bytes -= rows.integer(2) + kRowBytes;
  }
  if (count > 0) {
    db.execute("DELETE FROM readings WHERE position <= ?", last);
    db.execute("UPDATE marks SET expired_position = ?", last);
  }
  return tidied(count, limit);
}

Tidied expire_spans(Database& db) {
  const std::int64_t expired = read_marks(db).expired_position;
  std::int64_t count = 0;
  std::int64_t last = 0;
  for (Rows rows =
           db.query("SELECT rowid, last_position FROM spans ORDER BY rowid LIMIT ?", kRowsPerSlice);
       rows.next() && rows.integer(1) <= expired; ++count) {
    last = rows.integer(0);
  }
  if (count > 0) db.execute("DELETE FROM spans WHERE rowid <= ?", last);
  return tidied(count, kRowsPerSlice);
}

Tidied expire_minutes(Database& db, std::int64_t before_arrival) {
  const auto last = db.integer(
      "SELECT max(arrival) FROM (SELECT arrival FROM minutes WHERE arrival < ? ORDER BY arrival "
      "LIMIT ?)",
      before_arrival, kRowsPerSlice);
  if (!last) return Tidied::kNothing;
  db.execute("UPDATE marks SET expired_minutes = max(expired_minutes, ?)", *last);
  return tidied(db.execute(kMinutes.expire, before_arrival, kRowsPerSlice), kRowsPerSlice);
}

Tidied purge_deleted_source(Database& db) {
  const auto key = db.integer("SELECT min(key) FROM deleted_sources");
  if (!key) return Tidied::kNothing;
  std::int64_t count = 0;
  while (count < kRowsPerSlice) {
    std::int64_t span = 0;
    std::vector<Place> places;
    if (Rows row = db.query("SELECT rowid, minute, places FROM spans WHERE source = ?", *key);
        row.next()) {
      span = row.integer(0);
      places = decode_places(row.integer(1), row.bytes(2));
    } else {
      break;
    }
    for (const Place& place : places) {
      db.execute("DELETE FROM readings WHERE position = ?", place.position);
    }
    db.execute("DELETE FROM spans WHERE rowid = ?", span);
    count += std::ssize(places);
  }
  count += db.execute(kMinutes.purge, *key, kRowsPerSlice);
  count += db.execute(kHours.purge, *key, kRowsPerSlice);
  count += purge_duty_hours(db, *key, kRowsPerSlice);
  if (count == 0) db.execute("DELETE FROM deleted_sources WHERE key = ?", *key);
  return Tidied::kMoreToDo;
}

}  // namespace

void Housekeeper::recover(Database& db, std::int64_t last_position) {
  std::unordered_map<std::int64_t, Feed::Unsettled> sources;
  for (Rows rows = db.query("SELECT key, source_id, profile, settled_position, receive_ns, "
                            "reading, detail FROM sources");
       rows.next();) {
    LiveReading latest{{0, rows.integer(3)},
                       rows.integer(0),
                       rows.integer(4),
                       std::string(rows.bytes(5)),
                       std::string(rows.bytes(6))};
    v1::Reading reading;
    if (reading.ParseFromString(latest.body)) latest.place.time_ns = to_ns(reading.time());
    sources[rows.integer(0)].source = {rows.integer(0), std::string(rows.bytes(1)),
                                       std::make_shared<std::string>(rows.bytes(2)),
                                       std::make_shared<LiveReading>(std::move(latest))};
  }
  for (Rows rows = db.query("SELECT position, source, time_ns FROM readings WHERE position > ?",
                            read_marks(db).settled_position);
       rows.next();) {
    const auto found = sources.find(rows.integer(1));
    if (found != sources.end() && rows.integer(0) > found->second.source.latest->place.position) {
      found->second.places.push_back({rows.integer(2), rows.integer(0)});
    }
  }

  feed_.start_at(last_position);
  ReadingAssembler assembler(db);
  for (auto& [key, unsettled] : sources) {
    if (!unsettled.places.empty()) {
      const Place last = unsettled.places.back();
      Rows row = db.query("SELECT method, packed, delay_ms FROM readings WHERE position = ?",
                          last.position);
      row.next();
      unsettled.source.latest = std::make_shared<LiveReading>(LiveReading{
          last, key, (floor_divide(last.time_ns, kMillisecondNs) + row.integer(2)) * kMillisecondNs,
          assembler.assemble(unsettled.source.source_id, last.time_ns, row.integer(0),
                             row.bytes(1)),
          ""});
    }
    feed_.put_source(unsettled.source, std::move(unsettled.places));
  }
}

Tidied Housekeeper::tidy(Transaction& transaction, bool closing, std::int64_t budget) {
  const auto roll_up = [&](bool all) {
    return chores_.run("roll-ups", "roll up readings",
                       [&] { return settle_due(transaction, all, budget); });
  };
  if (closing) return roll_up(true);
  begin_round_if_due(transaction.age_seconds);
  const std::int64_t excess_bytes =
      config_.max_bytes == 0 ? 0 : Store::used_bytes(transaction.db) - config_.max_bytes;
  spans_due_ |= excess_bytes > 0;
  if (excess_bytes <= 0) health_.clear("max_size");
  const Tidied purged = chores_.run("purge", "remove the history of a deleted source",
                                    [&] { return purge_deleted_source(transaction.db); });
  const Tidied expired = chores_.run("expiry", "expire old readings", [&] {
    return std::max(
        {expire_by_age(transaction, budget),
         excess_bytes > 0 ? expire_by_size(transaction, excess_bytes, budget) : Tidied::kNothing});
  });
  const Tidied removed = std::max(purged, expired);
  // Settling adds rows, for which a full disk has no room until some have been removed.
  if (transaction.recovering && removed != Tidied::kNothing) return removed;
  return std::max(removed, roll_up(excess_bytes > 0 && removed == Tidied::kNothing));
}

void Housekeeper::begin_round_if_due(std::int64_t age_seconds) {
  // Nothing outstays its time by more than a hundredth.
  const std::int64_t length = std::clamp<std::int64_t>(
      config_.keep_readings / 100s, 1,
      stored_in_round_ < kRoundReadings ? kLongestRoundSeconds : kBusyRoundSeconds);
  if (age_seconds < round_age_seconds_ + length) return;
  round_age_seconds_ = age_seconds;
  round_position_ = feed_.head();
  stored_in_round_ = 0;
  spans_due_ = true;
}

Tidied Housekeeper::settle_due(Transaction& transaction, bool all, std::int64_t budget) {
  const std::int64_t settled = feed_.settled_position();
  const std::int64_t moved = transaction.db.execute(
      "UPDATE marks SET settled_position = ?1 WHERE settled_position < ?1", settled);
  // What is settled may expire.
  if (moved > 0 && settled > runs_.saved_position()) runs_.save(transaction);
  const auto due = feed_.due(all ? 1 : kSettleCount, round_position_, kSourcesPerSlice, budget);
  for (const Feed::Unsettled& unsettled : due) {
    settle(transaction, unsettled);
    transaction.after_commit.emplace_back(
        [this, key = unsettled.source.key, position = unsettled.places.back().position] {
          feed_.settled(key, position);
        });
  }
  // Another slice also moves the mark past what has just been settled.
  return !due.empty() ? Tidied::kMoreToDo : moved > 0 ? Tidied::kSome : Tidied::kNothing;
}

Tidied Housekeeper::expire_by_age(Transaction& transaction, std::int64_t budget) {
  Database& db = transaction.db;
  // What arrived before this has expired.
  const auto cutoff = [this](std::chrono::milliseconds keep) {
    return round_age_seconds_ - std::chrono::ceil<std::chrono::seconds>(keep).count();
  };
  std::int64_t runs = 0;
  if (transaction.age_seconds >= next_run_sweep_) {
    next_run_sweep_ = transaction.age_seconds + kDaySeconds;
    runs = forget_runs(db, transaction.age_seconds - kKeepRunsSeconds, kMaxRunRanges);
  }
  const std::int64_t since_round = transaction.age_seconds - round_age_seconds_;
  const Tidied readings = expire_readings(
      db, cutoff(config_.keep_readings) + since_round - since_round % kExpiryStepSeconds, budget);
  const Tidied spans = spans_due_ ? expire_spans(db) : Tidied::kNothing;
  spans_due_ = spans_due_ && std::max(readings, spans) == Tidied::kMoreToDo;
  return std::max(
      {tidied(runs, INT64_MAX), readings, spans, expire_minutes(db, cutoff(config_.keep_minutes)),
       tidied(expire_duty_hours(db, cutoff(config_.keep_hours), kRowsPerSlice), kRowsPerSlice),
       tidied(db.execute(kHours.expire, cutoff(config_.keep_hours), kRowsPerSlice),
              kRowsPerSlice)});
}

Tidied Housekeeper::expire_by_size(Transaction& transaction, std::int64_t excess_bytes,
                                   std::int64_t budget) {
  Database& db = transaction.db;
  // No reading makes way for a clip.
  if (delete_oldest_clip(db) > 0) return Tidied::kMoreToDo;
  // What a row frees is only roughly known, so the limit is approached by halves, and then passed
  // by a little so that this does not come again at every commit.
  const std::int64_t bytes =
      excess_bytes / 2 + std::min<std::int64_t>(config_.max_bytes / 50, 1 << 20);
  // The last day's readings are worth more than old minutes.
  const std::int64_t yesterday = transaction.age_seconds - kDaySeconds;
  if (expire_readings(db, yesterday, budget, bytes) != Tidied::kNothing ||
      expire_minutes(db, yesterday) != Tidied::kNothing ||
      expire_readings(db, INT64_MAX, budget, bytes) != Tidied::kNothing) {
    return Tidied::kMoreToDo;
  }
  // Readings that remain can go once they are settled.
  if (db.integer("SELECT min(position) FROM readings")) return Tidied::kNothing;
  if (expire_minutes(db, INT64_MAX) != Tidied::kNothing) return Tidied::kMoreToDo;
  health_.report(
      "max_size", Effect::kWarning,
      "the store is over its max_size with only hours left; raise it, or set keep_hours");
  return Tidied::kNothing;
}

}  // namespace suavity::daemon
