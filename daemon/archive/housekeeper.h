#pragma once

#include <deque>

#include "daemon/archive/feed.h"
#include "daemon/archive/tables.h"
#include "daemon/config/config.h"
#include "daemon/log/chores.h"
#include "daemon/log/module.h"

namespace suavity::daemon {

/// Settles new readings, and removes what has expired or belongs to a deleted source, a slice at a
/// time. Each daemon of a cluster does this for itself.
class Housekeeper {
 public:
  Housekeeper(const StoreConfig& config, Feed& feed, Chores& chores, Health& health)
      : config_(config), feed_(feed), chores_(chores), health_(health) {}

  /// At the start: tells the Feed of the sources, and of the readings that were left unsettled.
  void recover(Database& db, std::int64_t last_position);

  /// Deals with about `budget` readings for each of its jobs.
  Tidied tidy(Transaction& transaction, bool closing, std::int64_t budget);

 private:
  struct Checkpoint {
    std::int64_t age_seconds;
    std::int64_t position;
  };

  Tidied settle_due(Transaction& transaction, bool all, std::int64_t budget);
  Tidied expire_by_age(Transaction& transaction, std::int64_t budget);
  Tidied expire_by_size(Transaction& transaction, std::int64_t excess_bytes, std::int64_t budget);

  const StoreConfig config_;
  Feed& feed_;
  Chores& chores_;
  Health& health_;
  /// Where the log was at each of the last seconds.
  std::deque<Checkpoint> checkpoints_;
  std::int64_t old_position_ = 0;
  std::int64_t next_run_sweep_ = 0;
};

}  // namespace suavity::daemon
