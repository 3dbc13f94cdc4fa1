#include "daemon/archive/runs.h"

#include <vector>

namespace suavity::daemon {
namespace {

struct Range {
  std::int64_t first = 0;
  std::int64_t last = -1;
};

/// The last in the table that starts at `sequence` or before; an empty one if there is none.
Range saved_range(Database& db, std::string_view run_id, std::int64_t sequence) {
  Rows row = db.query(
      "SELECT first, last FROM runs WHERE run_id = ? AND first <= ? ORDER BY first DESC LIMIT 1",
      run_id, sequence);
  return row.next() ? Range{row.integer(0), row.integer(1)} : Range{};
}

/// Joins it to its neighbours.
void save_range(Transaction& transaction, std::string_view run_id, Range range) {
  Database& db = transaction.db;
  Range before = saved_range(db, run_id, range.last + 1);
  if (before.first == range.last + 1) {
    db.execute("DELETE FROM runs WHERE run_id = ? AND first = ?", run_id, before.first);
    range.last = before.last;
    before = saved_range(db, run_id, range.first);
  }
  if (before.last == range.first - 1) range.first = before.first;
  db.execute("REPLACE INTO runs VALUES (?, ?, ?, ?)", run_id, range.first, range.last,
             transaction.age_seconds);
}

}  // namespace

void Runs::Unsaved::insert(std::int64_t sequence) {
  const auto joined = ranges.extract(sequence + 1);
  const std::int64_t last = joined ? joined.mapped() : sequence;
  const auto after = ranges.upper_bound(sequence);
  if (after != ranges.begin() && std::prev(after)->second == sequence - 1) {
    std::prev(after)->second = last;
  } else {
    ranges[sequence] = last;
  }
}

Runs::Unsaved& Runs::open(Database& db, std::string_view run_id, std::int64_t key) {
  return unsaved_[std::string(run_id)] = {key, saved_range(db, run_id, INT64_MAX).last};
}

void Runs::load(Database& db) {
  unsaved_.clear();
  saved_position_ = db.integer("SELECT runs_position FROM marks").value_or(0);
  std::unordered_map<std::int64_t, Unsaved*> by_key;
  for (Rows rows = db.query("SELECT key, run_id FROM unsaved_runs"); rows.next();) {
    by_key[rows.integer(0)] = &open(db, rows.bytes(1), rows.integer(0));
  }
  for (Rows rows =
           db.query("SELECT run, sequence FROM readings WHERE position > ?", saved_position_);
       rows.next();) {
    const auto run = by_key.find(rows.integer(0));
    if (run == by_key.end()) throw StoreError("a reading's run is missing", true);
    run->second->insert(rows.integer(1));
  }
}

bool Runs::contains(Database& db, std::string_view run_id, std::int64_t sequence) const {
  if (const auto found = unsaved_.find(run_id); found != unsaved_.end()) {
    const Unsaved& run = found->second;
    const auto after = run.ranges.upper_bound(sequence);
    if (after != run.ranges.begin() && std::prev(after)->second >= sequence) return true;
    if (sequence > run.last_saved) return false;
  }
  return saved_range(db, run_id, sequence).last >= sequence;
}

std::int64_t Runs::add(Database& db, std::string_view run_id, std::int64_t sequence) {
  const auto found = unsaved_.find(run_id);
  const bool known = found != unsaved_.end();
  if (!known) db.execute("INSERT INTO unsaved_runs (run_id) VALUES (?)", run_id);
  Unsaved& run = known ? found->second : open(db, run_id, db.last_row_id());
  run.insert(sequence);
  return run.key;
}

void Runs::save(Transaction& transaction) {
  for (const auto& [run_id, run] : unsaved_) {
    for (const auto& [first, last] : run.ranges) save_range(transaction, run_id, {first, last});
  }
  transaction.db.execute("DELETE FROM unsaved_runs");
  transaction.db.execute("UPDATE marks SET runs_position = ?", transaction.position);
  unsaved_.clear();
  saved_position_ = transaction.position;
}

std::int64_t forget_runs(Database& db, std::int64_t before_arrival, std::int64_t max_ranges) {
  std::int64_t count = db.execute("DELETE FROM runs WHERE arrival < ?", before_arrival);
  std::vector<std::string> crowded;
  for (Rows rows =
           db.query("SELECT run_id FROM runs GROUP BY run_id HAVING count(*) > ?", max_ranges);
       rows.next();) {
    crowded.emplace_back(rows.bytes(0));
  }
  for (const std::string& run_id : crowded) {
    count += db.execute(
        "DELETE FROM runs WHERE run_id = ?1 AND first <= (SELECT first FROM runs WHERE run_id = ?1 "
        "ORDER BY first DESC LIMIT 1 OFFSET ?2)",
        run_id, max_ranges);
  }
  return count;
}

}  // namespace suavity::daemon
