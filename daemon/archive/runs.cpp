#include "daemon/archive/runs.h"

namespace suavity::daemon {

RunRanges::RunRanges(Transaction& transaction, std::string_view run_id, std::int64_t first,
                     std::int64_t last)
    : transaction_(transaction), run_id_(run_id) {
  // With the neighbours on either side, which new sequences may join.
  Rows rows = transaction.db.query(
      "SELECT first, last FROM runs WHERE run_id = ? AND first <= ? ORDER BY first DESC", run_id,
      last + 1);
  while (rows.next() && rows.integer(1) >= first - 1) stored_[rows.integer(0)] = rows.integer(1);
  ranges_ = stored_;
}

bool RunRanges::contains(std::int64_t sequence) const {
  const auto after = ranges_.upper_bound(sequence);
  return after != ranges_.begin() && std::prev(after)->second >= sequence;
}

void RunRanges::insert(std::int64_t sequence) {
  const auto joined = ranges_.extract(sequence + 1);
  const std::int64_t last = joined ? joined.mapped() : sequence;
  const auto after = ranges_.upper_bound(sequence);
  if (after != ranges_.begin() && std::prev(after)->second == sequence - 1) {
    std::prev(after)->second = last;
  } else {
    ranges_[sequence] = last;
  }
}

void RunRanges::save() {
  for (const auto& [first, last] : stored_) {
    if (ranges_.contains(first)) continue;
    transaction_.db.execute("DELETE FROM runs WHERE run_id = ? AND first = ?", run_id_, first);
  }
  for (const auto& [first, last] : ranges_) {
    if (const auto old = stored_.find(first); old != stored_.end() && old->second == last) continue;
    transaction_.db.execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", run_id_, first, last,
                            transaction_.age_seconds);
  }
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
