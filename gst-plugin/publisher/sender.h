#pragma once

#include <atomic>
#include <chrono>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "gst-plugin/publisher/backlog.h"
#include "gst-plugin/publisher/publisher.h"
#include "gst-plugin/publisher/uplink.h"

namespace suavity::gst {

/// The thread that takes a backlog to the spool and the daemons, and reports what goes wrong.
///
/// Lock order: reporters_mutex_, then any one of mutex_, the backlog's and the clips'.
class Sender {
 public:
  /// Throws for a file or folder that is unusable.
  explicit Sender(const Destination& destination);
  ~Sender();

  /// The first reporter starts the thread.
  void add_reporter(const Publisher::Reporter& reporter);
  void remove_reporter(const Publisher::Reporter& reporter);

  Backlog& backlog() { return backlog_; }
  ClipOutbox& clips() { return clips_; }
  /// To be called after each push or offer.
  void wake() { uplink_.wake(); }
  std::string server() const;
  Undelivered drain(Index index, std::chrono::nanoseconds limit,
                    const std::atomic<bool>& interrupted);
  /// Ends the thread, with all that the spool can take on disk.
  Undelivered stop();

 private:
  using Clock = std::chrono::steady_clock;

  Sender(const Destination& destination, std::unique_ptr<Spool> spool);

  void run();
  void step();
  void keep_spool(bool stopping);
  void handle(const Uplink::Event& event);
  void report_failure(const Uplink::Failed& failure);
  void report_drops();
  /// Whether it was said: each topic gets a word once a minute.
  bool warn(const std::string& topic, const std::string& text);
  void tell(Publisher::Severity severity, const std::string& text);

  const std::string spool_dir_;
  const proto::Credentials credentials_;
  const std::uint64_t damaged_bytes_;
  Backlog backlog_;
  ClipOutbox clips_;
  Uplink uplink_;

  std::mutex reporters_mutex_;
  std::vector<const Publisher::Reporter*> reporters_;

  mutable std::mutex mutex_;
  std::string server_;
  Clock::time_point drain_failed_at_;

  // The thread's own.
  Index sent_ = 0;
  std::uint64_t drops_reported_ = 0;
  bool outage_reported_ = false;
  /// The last index of each write to the spool that is neither acknowledged nor synced, and when
  /// it was written.
  std::deque<std::pair<Index, Clock::time_point>> at_risk_;
  Index spooled_ = 0;
  /// Of the daemon that answers.
  std::chrono::milliseconds commit_interval_{0};
  Clock::time_point check_certificates_at_;
  std::map<std::string, Clock::time_point> quiet_until_;

  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace suavity::gst
