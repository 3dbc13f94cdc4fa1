#pragma once

#include <compare>
#include <cstdint>

#include "daemon/cluster/nats_session.h"
#include "daemon/log/writer.h"

// What a daemon asks when a server has no log, before it believes that there is none.

namespace suavity::daemon {

/// How good a copy of the cluster's data a store is: the greater, the better.
struct Standing {
  bool member = false;
  std::int64_t sequence = 0;

  static Standing of(const Progress& store) {
    return {!store.identity.stream_id.empty(), store.sequence};
  }
  auto operator<=>(const Standing&) const = default;
};

/// How many of the servers say that they have no such stream. Throws if one has it.
std::size_t count_servers_without_log(const NatsConfig& config, const std::string& first_to_say);

/// For a moment, tells the other daemons that find no log this store's standing, and hears theirs,
/// by plain NATS messages. Returns the best, which may be its own. A daemon that is down is not
/// heard, so this can forbid founding a log but never prove it safe.
Standing call_roll(NatsSession& session, const NatsConfig& config, Standing own,
                   const std::stop_token& stop);

}  // namespace suavity::daemon
