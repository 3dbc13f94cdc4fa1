#pragma once

#include <set>
#include <string>

#include "daemon/cluster/stream.h"
#include "daemon/health/health.h"

namespace suavity::daemon {

/// Sees to it that the cluster would outlive a server. It gives the lease's bucket as many replicas
/// as the log, and reports a server that has stopped keeping its own: nothing else shows that until
/// a second one fails.
class Replicas {
 public:
  Replicas(const NatsConfig& config, Health& health) : config_(config), health_(health) {}

  /// For its NatsThread.
  void run(NatsSession& session, const std::stop_token& stop);

 private:
  void match_bucket(NatsSession& session, std::int64_t replicas);
  void report_absent(const jsStreamInfo& log);

  const NatsConfig& config_;
  Health& health_;
  /// The servers that were absent at the last look.
  std::set<std::string> absent_;
};

}  // namespace suavity::daemon
