#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "daemon/cluster/membership.h"
#include "daemon/cluster/nats_session.h"
#include "daemon/cluster/outbox.h"
#include "daemon/cluster/stream.h"

namespace suavity::daemon {

/// Finds or creates the stream, and hands its records to the writer, each once and in order. The
/// store's own sequence is the only bookmark, so JetStream keeps nothing about any daemon.
class Follower {
 public:
  Follower(const NatsConfig& config, Writer& writer, Outbox& outbox);

  // For its NatsThread.
  void run(NatsSession& session, const std::stop_token& stop);
  void on_failure(const std::exception& error);

  // From any thread.
  [[nodiscard]] bool ready() const { return ready_; }
  /// Empty while it follows the log.
  [[nodiscard]] std::string problem() const;
  /// The store does not belong to this cluster, and the daemon has not served from it yet.
  [[nodiscard]] bool refused() const { return refused_; }

 private:
  void found_log(NatsSession& session, const std::stop_token& stop);
  void reconfigure(NatsSession& session, const jsStreamConfig& stream);
  void follow(NatsSession& session, StreamInfo& info, const std::stop_token& stop);
  std::int64_t join(const jsStreamInfo& info);
  void receive(natsMsg* message);
  void note_if_caught_up(std::int64_t target);
  void set_problem(std::string problem);
  void stop_serving();
  [[noreturn]] void reject(Fit fit);

  const NatsConfig& config_;
  Writer& writer_;
  Outbox& outbox_;
  const SteadyClock::time_point started_ = SteadyClock::now();

  // Only for the thread.
  /// As the store will be once the writer has applied all that it was given.
  Progress given_;
  std::int64_t base_ = 0;
  bool reconfigured_ = false;
  /// The store must not be served.
  bool unfit_ = false;
  /// The stream has another record where the store has its last.
  bool diverged_ = false;
  SteadyClock::time_point next_warning_;
  bool warned_ = false;

  std::atomic<bool> ready_ = false;
  std::atomic<bool> refused_ = false;
  mutable std::mutex mutex_;
  std::string problem_ = "connecting to NATS";
};

}  // namespace suavity::daemon
