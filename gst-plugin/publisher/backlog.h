#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "gst-plugin/publisher/spool.h"

namespace suavity::gst {

/// Every reading is counted once: published + recovered = acknowledged + refused + dropped +
/// queued + spooled.
struct BacklogCounts {
  std::uint64_t published = 0;
  /// Found in the spool at the start.
  std::uint64_t recovered = 0;
  std::uint64_t acknowledged = 0;
  std::uint64_t refused = 0;
  std::uint64_t dropped = 0;
  /// Waiting in memory only.
  std::uint64_t queued = 0;
  /// Waiting on disk.
  std::uint64_t spooled = 0;
};

/// The readings that no daemon has acknowledged: the older ones in the spool, the rest in a queue.
///
/// Producers never wait for the disk, since only the sending thread touches the spool, and never
/// with the mutex held.
class Backlog {
 public:
  /// `spool` may be null.
  explicit Backlog(std::unique_ptr<Spool> spool);

  // For any thread.

  BacklogCounts counts() const;
  /// Changes the number of readings that the queue holds, which starts at 0.
  void add_capacity(std::int64_t readings);
  /// Waits until the queue holds fewer than `limit` readings, or `interrupted` is set.
  void wait_for_room(std::size_t limit, const std::atomic<bool>& interrupted);
  /// Both parts are serialised Reading messages. A full queue drops its oldest for a `live`
  /// reading, and so does a full spool.
  Index push(std::string reading, std::string detail, bool live);
  /// Whether all up to `index` were settled in time. If not, it also lets them reach the spool.
  bool wait_until_settled(Index index, std::chrono::nanoseconds limit,
                          const std::atomic<bool>& interrupted);
  /// Makes the waits look at their `interrupted` again.
  void notify();

  // For the sending thread.

  /// Moves the queue to the spool, as far as it has room. Throws std::system_error.
  void write_spool();
  /// Throws std::system_error.
  void sync_spool();
  /// Up to `limit` of the first entries after `index`.
  std::vector<Entry> read_after(Index index, std::size_t limit);
  /// Forgets all up to `index`, of which the daemon refused so many.
  void settle(Index index, std::uint64_t refused);

 private:
  struct Queued {
    Entry entry;
    bool live;
  };

  void count_spooled(std::uint64_t written);

  const std::unique_ptr<Spool> spool_;
  const RunId run_id_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Queued> queue_;
  /// A cycle's detail is two thirds of a reading and only for live views, so it is kept for the
  /// newest readings alone and never spooled.
  std::map<Index, std::string> details_;
  BacklogCounts counts_;
  std::uint64_t capacity_ = 0;
  Index settled_ = 0;
  /// Everything up to here has had its chance to reach the spool.
  Index offered_to_spool_ = 0;
};

}  // namespace suavity::gst
