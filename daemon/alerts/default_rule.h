#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>

#include "daemon/context.h"

namespace suavity::daemon {

/// Gives the drift rule of a new store its share, and leaves that of an older one alone.
///
/// The schema cannot do it: an empty store that joins a cluster must begin with the rule that the
/// cluster's log began with, which is the one without a share. So there the share is an entry.
class DefaultRule {
 public:
  /// Before the writer starts.
  explicit DefaultRule(Context& context);

  // From the writer's thread, for what it applies.
  void note_reading(std::int64_t receive_ns);
  void note_rule(std::string_view rule_id);

  /// For the leader, once it has caught up.
  void propose();

 private:
  Context& context_;
  const std::int64_t start_ns_ = now_ns();
  /// The cluster's log is no older than this daemon, and nobody has touched the rule.
  std::atomic<bool> due_ = false;
};

}  // namespace suavity::daemon
