#include "daemon/log/writer.h"

#include <fmt/format.h>
#include <pthread.h>

#include <algorithm>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// Bounds the time for which one commit holds up the next.
constexpr std::size_t kMaxGroupBytes = 4 << 20;
constexpr auto kRetryInterval = 500ms;
constexpr auto kTidyInterval = 1s;
/// More than this is waiting only when publishers catch up, or the daemon is overloaded.
constexpr std::size_t kLiveBytes = 1 << 20;
/// While live readings come, housekeeping rests this many times as long as it has worked.
constexpr int kRestFactor = 5;
/// How much of its age an idle store loses in a crash.
constexpr auto kAgeSaveInterval = 10min;

bool is_urgent(const Record& record) {
  return record.sequence == 0 && record.entries.front().urgent;
}

/// The last row of `readings` says how far the log had got. When that is all there is to say,
/// `progress` is left as it is, which saves a quarter of a small commit's pages.
struct LastReading {
  std::int64_t sequence = 0;
  std::chrono::milliseconds age{0};
};

LastReading last_reading(Database& db) {
  Rows row = db.query("SELECT position, arrival FROM readings ORDER BY position DESC LIMIT 1");
  if (!row.next()) return {};
  return {row.integer(0) / kPositionsPerRecord, std::chrono::seconds(row.integer(1))};
}

}  // namespace

Writer::Writer(Store& store, Health& health, CommitPace pace)
    : store_(store), health_(health), last_commit_(SteadyClock::now()), pace_(pace) {
  Rows row = store_.writable().query(
      "SELECT log_id, stream_id, restored, sequence, stamp, age_ms FROM progress");
  if (!row.next()) throw StoreError("the database is damaged: its table 'progress' is empty", true);
  stored_identity_ = {std::string(row.bytes(0)), std::string(row.bytes(1)), row.integer(2) != 0};
  const LastReading last = last_reading(store_.writable());
  progress_ = {stored_identity_, std::max(row.integer(3), last.sequence), row.integer(4)};
  birth_ = SteadyClock::now() - std::max(std::chrono::milliseconds(row.integer(5)), last.age);
  health.watch_thread("writer", Effect::kNoStoring,
                      "a write to the database does not end; the disk may be failing",
                      [this] { return responsive(); });
}

void Writer::add_kind(std::string kind, Applier applier) {
  appliers_.emplace(std::move(kind), std::move(applier));
}

void Writer::start() {
  for (Module* module : modules_) module->load(store_.writable());
  thread_ = std::thread([this] { run(); });
  pthread_setname_np(thread_.native_handle(), "writer");
}

void Writer::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void Writer::push(Record record) {
  const std::lock_guard lock(mutex_);
  const auto now = SteadyClock::now();
  const auto due = pace_.due(last_group_);
  for (const Entry& entry : record.entries) {
    waiting_bytes_ += entry.bytes();
    pace_.add(entry, now);
  }
  if (is_urgent(record)) ++urgent_count_;
  queue_.push_back(std::move(record));
  if (queue_.size() == 1 || urgent_count_ > 0 || pace_.due(last_group_) < due) {
    wake_.notify_one();
  }
}

void Writer::set_identity(Identity identity) {
  const std::lock_guard lock(mutex_);
  progress_.identity = std::move(identity);
}

Progress Writer::progress() const {
  const std::lock_guard lock(mutex_);
  return progress_;
}

std::string Writer::problem() const {
  const std::lock_guard lock(mutex_);
  return problem_;
}

bool Writer::responsive() const {
  return SteadyClock::now() - heartbeat_.load() < Health::kHangsAfter;
}

std::chrono::milliseconds Writer::age() const {
  return std::chrono::duration_cast<std::chrono::milliseconds>(SteadyClock::now() - birth_);
}

void Writer::run() {
  for (;;) {
    std::vector<Record> group = take_group();
    heartbeat_ = SteadyClock::now();
    if (!group.empty()) {
      store_group(std::move(group));
    } else {
      if (const auto failure = transact(group, true)) chores_.failed(*failure);
      if (closing_ && !more_to_tidy_) return;
    }
  }
}

/// Waits for the next records to commit. None means that it is time to tidy.
std::vector<Record> Writer::take_group() {
  std::unique_lock lock(mutex_);
  const bool failing = !problem_.empty();
  for (;;) {
    const auto now = SteadyClock::now();
    const auto due = failing     ? last_group_ + kRetryInterval
                     : stopping_ ? now
                                 : pace_.due(last_group_);
    if (!queue_.empty() && (urgent_count_ > 0 || now >= due)) break;
    closing_ = stopping_;
    if (closing_ || now >= next_tidy_) return {};
    wake_.wait_until(lock, queue_.empty() ? next_tidy_ : std::min(next_tidy_, due));
  }

  std::vector<Record> group;
  if (failing && urgent_count_ > 0) {
    // It goes first and alone: it may well fit, and may be the deletion that makes room.
    const auto urgent = std::ranges::find_if(queue_, is_urgent);
    group.push_back(std::move(*urgent));
    queue_.erase(urgent);
  } else {
    // After a failure, little enough for whatever room the write-ahead log has.
    const std::size_t limit = failing ? 1 : kMaxGroupBytes;
    for (std::size_t bytes = 0; !queue_.empty() && bytes < limit; queue_.pop_front()) {
      for (const Entry& entry : queue_.front().entries) bytes += entry.bytes();
      group.push_back(std::move(queue_.front()));
    }
  }
  if (queue_.empty()) pace_.clear();
  urgent_count_ -= std::ranges::count_if(group, is_urgent);
  return group;
}

void Writer::store_group(std::vector<Record> group) {
  const bool failing = !problem().empty();
  const bool lone_urgent = failing && is_urgent(group.front());
  const auto started = SteadyClock::now();
  const bool tidy = !failing && started >= next_tidy_;
  auto failure = transact(group, tidy);
  if (failure && tidy) {
    // Housekeeping must not hold the records up.
    const std::string first_failure = *failure;
    failure = transact(group, false);
    if (!failure) chores_.failed(first_failure);
  }
  if (lone_urgent) {
    if (failure) {
      finish(group.front().entries.front(),
             {{Code::kUnavailable, "the change could not be stored: " + *failure}});
    }
    const std::lock_guard lock(mutex_);
    // Otherwise the records that wait will show whether there is room.
    if (!failure && queue_.empty()) set_problem("");
    return;
  }
  const std::lock_guard lock(mutex_);
  last_group_ = failure ? SteadyClock::now() : started;
  set_problem(failure.value_or(""));
  if (failure) {
    urgent_count_ += std::ranges::count_if(group, is_urgent);
    pace_.hurry();
    queue_.insert(queue_.begin(), std::move_iterator(group.begin()),
                  std::move_iterator(group.end()));
  }
}

/// Returns why it failed, if it did.
std::optional<std::string> Writer::transact(std::vector<Record>& group, bool tidy) {
  Progress next = progress();
  const std::int64_t stamp_before = next.stamp;
  Transaction transaction{
      .db = store_.writable(), .age_seconds = age() / 1s, .recovering = must_load_};
  std::vector<Outcome> outcomes;
  if (tidy) chores_.begin();
  try {
    if (must_load_) {
      for (Module* module : modules_) module->load(transaction.db);
      must_load_ = false;
    }
    transaction.db.execute("BEGIN IMMEDIATE");
    Tidied tidied = Tidied::kNothing;
    // Before the entries, so that housekeeping meets only what has been committed.
    if (tidy) {
      const auto started = SteadyClock::now();
      transaction.time_ns = now_ns();
      transaction.position = last_position_of(next.sequence);
      for (Module* module : modules_) {
        tidied = std::max(tidied, module->tidy(transaction, closing_));
      }
      more_to_tidy_ = tidied == Tidied::kMoreToDo;
      const auto now = SteadyClock::now();
      // It must keep up with a backlog.
      const bool live = waiting_bytes_ > 0 && waiting_bytes_ < kLiveBytes;
      next_tidy_ =
          now + (more_to_tidy_ ? (now - started) * (live ? kRestFactor : 0) : kTidyInterval);
    }
    for (const Record& record : group) {
      next.sequence = record.sequence != 0 ? record.sequence : next.sequence + 1;
      next.stamp = record.stamp;
      transaction.record_version = record.version;
      transaction.position = next.sequence * kPositionsPerRecord - 1;
      for (const Entry& entry : record.entries) outcomes.push_back(apply(transaction, entry));
    }
    if (group.empty() && tidied == Tidied::kNothing && transaction.after_commit.empty() &&
        !closing_ && next.identity == stored_identity_ &&
        SteadyClock::now() < last_commit_ + kAgeSaveInterval) {
      transaction.db.execute("COMMIT");
      if (tidy) chores_.succeeded();
      return std::nullopt;
    }
    const bool implied = !group.empty() && tidied == Tidied::kNothing &&
                         next.identity == stored_identity_ && next.stamp == stamp_before &&
                         last_reading(transaction.db).sequence == next.sequence;
    if (!implied) {
      transaction.db.execute(
          "UPDATE progress SET log_id = ?, stream_id = ?, restored = ?, sequence = ?, stamp = ?, "
          "age_ms = ?",
          next.identity.log_id, next.identity.stream_id, next.identity.restored, next.sequence,
          next.stamp, age().count());
    }
    store_.commit();
  } catch (const std::exception& error) {
    store_.abandon();
    must_load_ = true;
    ++failure_count_;
    if (tidy) {
      more_to_tidy_ = false;
      next_tidy_ = SteadyClock::now() + kTidyInterval;
    }
    return error.what();
  }

  stored_identity_ = next.identity;
  last_commit_ = SteadyClock::now();
  ++commit_count_;
  if (tidy) chores_.succeeded();
  for (const auto& action : transaction.after_commit) action();
  {
    const std::lock_guard lock(mutex_);
    progress_.sequence = next.sequence;
    progress_.stamp = next.stamp;
  }
  auto outcome = outcomes.begin();
  for (const Record& record : group) {
    for (const Entry& entry : record.entries) finish(entry, *outcome++);
  }
  return std::nullopt;
}

Outcome Writer::apply(Transaction& transaction, const Entry& entry) {
  const auto applier = appliers_.find(entry.kind);
  if (applier == appliers_.end()) {
    // To pass over it would leave this daemon different from the others for good.
    throw std::runtime_error(fmt::format(
        "the log has an entry of the unknown kind {}; upgrade this suavityd", quote(entry.kind)));
  }
  transaction.time_ns = entry.time_ns;
  ++transaction.position;
  try {
    return {.result = applier->second(transaction, entry.payload)};
  } catch (const Error& error) {
    return {error.status()};
  }
}

void Writer::finish(const Entry& entry, const Outcome& outcome) {
  waiting_bytes_ -= entry.bytes();
  if (entry.done) entry.done(outcome);
}

/// With the mutex held.
void Writer::set_problem(const std::string& problem) {
  if (problem.empty() != problem_.empty()) {
    if (problem.empty()) {
      log_info("storing again");
    } else {
      log_warning(
          fmt::format("cannot store: {}; acknowledgements wait until that is mended", problem));
    }
  }
  problem_ = problem;
}

}  // namespace suavity::daemon
