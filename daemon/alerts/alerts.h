#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "daemon/alerts/default_rule.h"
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
  /// Notifies the source's silenced alerts that are still open.
  void on_maintenance_ended(Transaction& transaction, const std::string& source_id);
  /// For an applier. It also acknowledges an open alert. `learned`: its sound is normal from now
  /// on.
  void judge(Transaction& transaction, v1::Alert alert, v1::Alert::Judgement judgement,
             bool learned);

  /// From any thread. The next round of judging goes through the log even if it changes nothing,
  /// and raises proof_count() once it is stored. Returns the count before.
  std::int64_t request_proof();
  [[nodiscard]] std::int64_t proof_count() const { return proof_count_; }

  /// From any thread. See the Evaluator's.
  [[nodiscard]] std::int64_t present_ns(const std::string& source_id) const;
  [[nodiscard]] std::vector<v1::AlertRule> drift_rules(const std::string& source_id) const;

  void load(Database& db) override;
  void on_reading(Transaction& transaction, v1::Reading& reading) override;
  void on_source_deleted(Transaction& transaction, const std::string& source_id) override;
  void tick() override;

 private:
  using Samples = std::unordered_map<std::string, std::vector<Sample>>;

  // The appliers, and what they share.
  std::string apply_changes(Transaction& transaction, const std::string& payload);
  std::string apply_acknowledgement(Transaction& transaction, const std::string& payload);
  std::string apply_noted_acknowledgement(Transaction& transaction, const std::string& payload);
  void acknowledge(Transaction& transaction, v1::Alert& alert, const std::string& comment);
  std::string apply_rule(Transaction& transaction, const std::string& payload);
  std::string apply_rule_deletion(Transaction& transaction, const std::string& rule_id);
  void raise(Transaction& transaction, v1::Alert alert);
  void resolve(Transaction& transaction, const std::vector<v1::Alert>& alerts, const char* why);
  void record(Transaction& transaction, v1::AlertEvent::Kind kind, const v1::Alert& alert);
  /// The evaluator learns only of what has been committed, so a transaction that fails leaves every
  /// hold as it was. `action` runs with the mutex held.
  void after_commit(Transaction& transaction, std::function<void()> action);

  void observe(const Samples& samples, std::int64_t receive_ns);
  void propose(std::vector<v1::AlertEvent> events, std::int64_t last_event);

  Context& context_;
  const Feed& feed_;
  DefaultRule default_rule_;

  // Only for the writer's thread.
  bool loaded_ = false;
  /// Readings of the open transaction that arrived together, at `arrival_ns_`.
  std::weak_ptr<Samples> arrived_;
  std::int64_t arrival_ns_ = 0;

  mutable std::mutex mutex_;
  Evaluator evaluator_{SteadyClock::now()};
  /// The key of the last event that the evaluator knows of.
  std::int64_t last_event_ = 0;
  SteadyClock::time_point last_tick_ = SteadyClock::now();
  bool was_ready_ = true;
  /// Nothing more is proposed until the last proposal is applied, or this time has come.
  std::atomic<SteadyClock::time_point> busy_until_{};
  std::atomic<bool> proof_wanted_ = false;
  std::atomic<std::int64_t> proof_count_ = 0;
};

}  // namespace suavity::daemon
