#pragma once

#include <cstdint>

#include "daemon/archive/feed.h"
#include "daemon/archive/runs.h"
#include "daemon/archive/tables.h"
#include "daemon/config/config.h"
#include "daemon/log/chores.h"
#include "daemon/log/module.h"

namespace suavity::daemon {

/// Settles new readings, and removes what has expired or belongs to a deleted source, a slice at a
/// time. Each daemon of a cluster does this for itself.
///
/// Both settling and expiry rewrite some pages for each source, however few its readings. So they
/// are done in rounds, which are rare in a small plant.
class Housekeeper {
 public:
  Housekeeper(const StoreConfig& config, Feed& feed, Runs& runs, Chores& chores, Health& health)
      : config_(config), feed_(feed), runs_(runs), chores_(chores), health_(health) {}

  /// At the start: tells the Feed of the sources, and of the readings that were left unsettled.
  void recover(Database& db, std::int64_t last_position);

  void note_stored(std::int64_t readings) { stored_in_round_ += readings; }

  /// Deals with about `budget` readings for each of its jobs.
  Tidied tidy(Transaction& transaction, bool closing, std::int64_t budget);

 private:
  void begin_round_if_due(std::int64_t age_seconds);
  Tidied settle_due(Transaction& transaction, bool all, std::int64_t budget);
  Tidied expire_by_age(Transaction& transaction, std::int64_t budget);
  Tidied expire_by_size(Transaction& transaction, std::int64_t excess_bytes, std::int64_t budget);

  const StoreConfig config_;
  Feed& feed_;
  Runs& runs_;
  Chores& chores_;
  Health& health_;
  /// The store's age and the last reading's position when the latest round began.
  std::int64_t round_age_seconds_ = INT32_MIN;
  std::int64_t round_position_ = 0;
  std::int64_t stored_in_round_ = 0;
  bool spans_due_ = false;
  std::int64_t next_run_sweep_ = 0;
};

}  // namespace suavity::daemon
