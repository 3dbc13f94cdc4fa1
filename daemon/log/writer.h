#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <thread>

#include "daemon/health/health.h"
#include "daemon/log/chores.h"
#include "daemon/log/commit_pace.h"
#include "daemon/log/entry.h"
#include "daemon/log/module.h"
#include "daemon/store/store.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

/// Which log a store follows.
struct Identity {
  /// Cursors are valid wherever this is the same.
  std::string log_id{};
  /// Empty outside a cluster.
  std::string stream_id{};
  /// The store is a backup, or new to its cluster, and has yet to catch up with a log.
  bool restored = false;
  bool operator==(const Identity&) const = default;
};

struct Progress {
  Identity identity;
  /// Of the last record that is on disk.
  std::int64_t sequence = 0;
  std::int64_t stamp = 0;
};

/// The one thread that changes the database. It applies the log's records in order, many to a
/// commit, and lets the modules tidy up in between. When a commit fails it keeps the records and
/// tries again until it succeeds.
class Writer {
 public:
  Writer(Store& store, Health& health, CommitPace pace);
  ~Writer() { stop(); }

  // Before start().
  void add_kind(std::string kind, Applier applier);
  void add_module(Module& module) { modules_.push_back(&module); }

  /// Loads the modules, and starts the thread.
  void start();
  /// Stores what is waiting if it can, and ends the thread.
  void stop();

  [[nodiscard]] const std::vector<Module*>& modules() const { return modules_; }
  [[nodiscard]] Chores& chores() { return chores_; }

  // From any thread.
  [[nodiscard]] Health& health() const { return health_; }
  void push(Record record);
  /// Takes effect at once, and is stored no later than the next record.
  void set_identity(Identity identity);
  [[nodiscard]] Progress progress() const;
  /// Why commits fail. Empty when they do not.
  [[nodiscard]] std::string problem() const;
  [[nodiscard]] std::size_t waiting_bytes() const { return waiting_bytes_; }
  [[nodiscard]] std::int64_t commit_count() const { return commit_count_; }
  [[nodiscard]] std::int64_t failure_count() const { return failure_count_; }
  /// Whether the thread has been round its loop lately.
  [[nodiscard]] bool responsive() const;

 private:
  void run();
  std::vector<Record> take_group();
  void store_group(std::vector<Record> group);
  std::optional<std::string> transact(std::vector<Record>& group, bool tidy);
  Outcome apply(Transaction& transaction, const Entry& entry);
  void finish(const Entry& entry, const Outcome& outcome);
  void set_problem(const std::string& problem);
  [[nodiscard]] std::chrono::milliseconds age() const;

  Store& store_;
  Health& health_;
  std::map<std::string, Applier, std::less<>> appliers_;
  std::vector<Module*> modules_;
  /// When the store's age was 0, had it run without a break.
  SteadyClock::time_point birth_;

  // Only for the thread.
  Identity stored_identity_;
  SteadyClock::time_point last_commit_;
  SteadyClock::time_point next_tidy_;
  Chores chores_{health_};
  bool more_to_tidy_ = false;
  bool must_load_ = false;
  bool closing_ = false;

  mutable std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<Record> queue_;
  CommitPace pace_;
  /// When the last group was begun, or failed.
  SteadyClock::time_point last_group_;
  std::size_t urgent_count_ = 0;
  Progress progress_;
  std::string problem_;
  bool stopping_ = false;

  std::atomic<std::size_t> waiting_bytes_ = 0;
  std::atomic<std::int64_t> commit_count_ = 0;
  std::atomic<std::int64_t> failure_count_ = 0;
  std::atomic<SteadyClock::time_point> heartbeat_ = SteadyClock::now();
  std::thread thread_;
};

}  // namespace suavity::daemon
