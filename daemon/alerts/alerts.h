#pragma once

#include <atomic>
#include <mutex>
#include <string>
#include <string_view>

#include "daemon/alerts/evaluator.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Keeps the rules, the alerts and their events. Every daemon of a cluster evaluates every reading,
/// so that any can take over, but only the leader turns the result into entries.
class Alerts final : public Module {
 public:
  Alerts(Context& context, const Feed& feed);

  /// Drift from the old baseline says nothing about the new one.
  void on_baseline_changed(Transaction& transaction, const std::string& source_id);

  void load(Database& db) override;
  void on_reading(Transaction& transaction, v1::Reading& reading) override;
  void on_source_deleted(Transaction& transaction, const std::string& source_id) override;
  void tick() override;

 private:
  // The appliers, and what they share. They hold the mutex.
  std::string apply_changes(Transaction& transaction, const std::string& payload);
  std::string apply_acknowledgement(Transaction& transaction, const std::string& payload);
  std::string apply_rule(Transaction& transaction, const std::string& payload);
  std::string apply_rule_deletion(Transaction& transaction, const std::string& rule_id);
  void raise(Transaction& transaction, v1::Alert alert);
  void resolve(Transaction& transaction, const std::vector<v1::Alert>& alerts, const char* why);

  Context& context_;
  const Feed& feed_;
  std::mutex mutex_;
  Evaluator evaluator_{SteadyClock::now()};
  SteadyClock::time_point last_tick_ = SteadyClock::now();
  /// Nothing more is proposed until the last proposal is applied, or this time has come.
  std::atomic<SteadyClock::time_point> busy_until_{};
};

}  // namespace suavity::daemon
