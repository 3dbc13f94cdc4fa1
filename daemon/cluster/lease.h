#pragma once

#include <atomic>
#include <functional>

#include "daemon/cluster/nats_session.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

/// Picks one daemon of the cluster, by compare-and-set on a JetStream key. The holder writes the
/// key every second; another takes it when it has seen no change for longer than the holder counts
/// on. Each measures that by its own clock, so the clocks need not agree.
class Lease {
 public:
  /// `replicas` gives the number for the bucket while this daemon is fit to lead, and else 0.
  Lease(const NatsConfig& config, std::function<int()> replicas);

  /// For its NatsThread.
  void run(NatsSession& session, const std::stop_token& stop);

  [[nodiscard]] bool held() const { return SteadyClock::now() < held_until_.load(); }

 private:
  void contend(kvStore* bucket);

  const std::string bucket_name_;
  const std::string holder_id_;
  const std::function<int()> replicas_;
  std::uint64_t seen_revision_ = 0;
  SteadyClock::time_point seen_since_;
  std::atomic<SteadyClock::time_point> held_until_{};
};

}  // namespace suavity::daemon
