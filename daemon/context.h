#pragma once

#include <string>
#include <vector>

#include "daemon/api/api.h"
#include "daemon/config/config.h"
#include "daemon/health/health.h"
#include "daemon/log/log.h"
#include "daemon/log/writer.h"
#include "daemon/store/store.h"

namespace suavity::daemon {

/// What every module stands on. It outlives them. What one module needs of another is an argument
/// of its own, in daemon.cpp.
struct Context {
  const Config& config;
  Health& health;
  Store& store;
  Writer& writer;
  Log& log;
  Api& api;
  /// Lines for stdout once the daemon has started, such as "http on 127.0.0.1:7441". A module that
  /// listens adds its own in start().
  std::vector<std::string> announcements{};
};

}  // namespace suavity::daemon
