#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <string>

#include "daemon/cluster/nats_session.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

/// Picks one daemon of the cluster, by compare-and-set on a JetStream key. The holder writes the
/// key every second; another takes it when it has seen no change for longer than the holder counts
/// on. Each measures that by its own clock, so the clocks need not agree.
///
/// It fails open: a daemon that follows the log but sees no holder for long acts as one, since an
/// alert that is sent twice is better than none.
class Lease {
 public:
  /// `fit` says whether this daemon could raise alerts. While not, it leaves the lease to others.
  Lease(const NatsConfig& config, std::function<bool()> fit);

  // For its NatsThread.
  void run(NatsSession& session, const std::stop_token& stop);
  void on_failure(const std::exception& error);

  // From any thread.
  /// Whether this daemon holds the lease, or stands in for a holder.
  [[nodiscard]] bool leads() const { return held() || vacant(); }
  /// Empty unless it stands in.
  [[nodiscard]] std::string problem() const;

 private:
  [[nodiscard]] bool held() const { return SteadyClock::now() < held_until_.load(); }
  [[nodiscard]] bool vacant() const;
  void open_bucket(NatsSession& session, NatsHandle<kvStore, kvStore_Destroy>& bucket);
  void contend(NatsSession& session, kvStore* bucket);

  const NatsConfig& config_;
  const std::string holder_id_;
  const std::function<bool()> fit_;

  // Only for the thread.
  std::uint64_t seen_revision_ = 0;
  SteadyClock::time_point seen_since_;

  std::atomic<SteadyClock::time_point> held_until_{};
  /// The last sign of a holder, or the last moment at which this daemon could not look for one.
  std::atomic<SteadyClock::time_point> attended_ = SteadyClock::now();
  mutable std::mutex mutex_;
  std::string failure_ = "JetStream does not answer";
};

}  // namespace suavity::daemon
