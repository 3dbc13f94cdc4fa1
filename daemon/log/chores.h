#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "daemon/health/health.h"
#include "daemon/log/module.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

/// Keeps the jobs of housekeeping apart, though they share a transaction. One that throws is
/// reported and left out for a while, so that a damaged page which stops expiry does not stop the
/// roll-ups too. Only for the writer's thread.
class Chores {
 public:
  explicit Chores(Health& health) : health_(health) {}

  /// From Module::tidy(). `part` names the job to Health, and `task` follows "cannot" in a message.
  Tidied run(const char* part, const char* task, const std::function<Tidied()>& job);

  // From the writer, around each transaction with housekeeping in it.
  void begin();
  void succeeded();
  void failed(const std::string& why);

 private:
  Health& health_;
  std::map<std::string, SteadyClock::time_point> resting_until_;
  /// Of the open transaction.
  std::vector<const char*> done_;
  bool blamed_ = false;
};

}  // namespace suavity::daemon
