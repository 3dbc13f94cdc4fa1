#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <vector>

#include "daemon/api/api.h"
#include "daemon/config/config.h"
#include "daemon/log/log.h"
#include "daemon/log/writer.h"
#include "daemon/readings/feed.h"
#include "daemon/store/store.h"

namespace suavity::daemon {

/// Since the daemon started.
struct ReadingCounts {
  std::atomic<std::int64_t> stored = 0;
  /// Sent again, and not stored again.
  std::atomic<std::int64_t> duplicate = 0;
  std::atomic<std::int64_t> refused = 0;
};

/// What the modules share. It outlives them.
struct Context {
  const Config& config;
  Store& store;
  Writer& writer;
  Log& log;
  Api& api;
  Feed& feed;
  ReadingCounts counts{};
  /// Lines for stdout once the daemon has started, such as "http on 127.0.0.1:7441". A module that
  /// listens adds its own in start().
  std::vector<std::string> announcements{};
};

}  // namespace suavity::daemon
