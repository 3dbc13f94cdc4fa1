#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "daemon/store/sqlite.h"

namespace suavity::v1 {
class Reading;
}

namespace suavity::daemon {

/// The writer's open transaction. It may hold many entries, and may yet be rolled back.
struct Transaction {
  Database& db;
  /// The time in the entry being applied. An applier uses no other clock and no randomness, so that
  /// all daemons of a cluster come to the same tables.
  std::int64_t time_ns = 0;
  /// The place in the log of the entry or reading being applied: ascending, and the same on all
  /// daemons of a cluster.
  std::int64_t position = 0;
  /// Of the record being applied. One of an earlier release must leave the tables as a migration
  /// would have, since some daemon may have applied it before its upgrade.
  std::uint64_t record_version = 0;
  /// How long daemons have run on this store. No setting of a clock changes it, so things expire by
  /// it. It differs between the daemons of a cluster.
  std::int64_t age_seconds = 0;
  /// The transaction before this one failed, perhaps for want of room.
  bool recovering = false;
  /// Run in order on the writer's thread, once the transaction is on disk and before anything is
  /// acknowledged. The place to update what other threads see. They must not throw or block.
  std::vector<std::function<void()>> after_commit{};
};

/// Applies the payload of one kind of entry. What it returns goes to whoever appended the entry.
/// To refuse the entry it throws Error, before it has changed anything.
using Applier = std::function<std::string(Transaction&, const std::string& payload)>;

/// What housekeeping did.
enum class Tidied { kNothing, kSome, kMoreToDo };

/// A part of the daemon. Its constructor takes the Context, and registers its kinds of entry with
/// the Writer and its methods with the Api.
class Module {
 public:
  virtual ~Module() = default;

  // On the writer's thread.

  /// Builds the appliers' memory from the tables: before the first entry, and again whenever a
  /// transaction was rolled back, since its entries will then be applied once more.
  virtual void load(Database&) {}
  /// Each new reading, without its detail, just before it is stored. May set `drift`.
  virtual void on_reading(Transaction&, v1::Reading&) {}
  virtual void on_source_deleted(Transaction&, const std::string& /*source_id*/) {}
  /// A few milliseconds of this daemon's own housekeeping, about once a second; again at once if
  /// there is more to do. `closing`: the daemon is stopping.
  virtual Tidied tidy(Transaction&, bool /*closing*/) { return Tidied::kNothing; }

  // On the main thread.

  /// The tables are loaded and the log runs: open listeners, and start threads. May throw.
  virtual void start() {}
  /// About twice a second. Must not block.
  virtual void tick() {}
  /// All calls have been ended, and the log still runs. Called even if start() was not.
  virtual void stop() {}
};

}  // namespace suavity::daemon
