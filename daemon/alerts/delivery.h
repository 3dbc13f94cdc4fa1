#pragma once

#include <chrono>
#include <functional>
#include <stop_token>
#include <string>
#include <thread>

#include "daemon/context.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// How one attempt to hand over an event went.
struct Attempt {
  enum class Result {
    kDelivered,
    /// The receiver will probably never take this event, but may take the next.
    kRefused,
    kFailed,
  };
  Result result = Result::kDelivered;
  /// Why not, without any secret.
  std::string problem{};
};

/// Hands each alert event to one receiver, in order and at least once, on a thread of its own so
/// that a slow receiver holds up no other. How far it has got is in the log, so a restarted daemon,
/// or the next leader of a cluster, goes on from there. While it fails, Health says so.
class Delivery {
 public:
  /// Must return soon after a stop is requested.
  using Send = std::function<Attempt(const v1::AlertEvent&, const std::stop_token&)>;

  /// Registers the kind of entry that keeps the progress of all deliveries. Call it once.
  static void add_kind(Writer& writer);

  /// `part` names the receiver to people, as "webhook pager". Its progress is stored under `key`;
  /// with a new key it starts at the next event.
  Delivery(Context& context, std::string part, std::string key, Send send);

  void start();
  void stop();

 private:
  void run(const std::stop_token& stop);
  std::chrono::milliseconds step(const std::stop_token& stop);
  std::chrono::milliseconds retry(const std::string& problem);
  void give_up(const v1::AlertEvent& event, const std::string& problem);
  void report_progress();

  Context& context_;
  const std::string part_;
  const std::string key_;
  const Send send_;

  // Only for the thread.
  /// Ahead of the table while the progress is on its way through the log.
  std::int64_t sent_ = 0;
  std::chrono::milliseconds retry_{0};
  int refusals_ = 0;
  /// Since when attempts have failed, if `retry_` is set.
  SteadyClock::time_point failing_since_;
  /// The last attempt failed. If its event was passed over, that stays a problem until the next.
  bool lost_ = false;

  std::jthread thread_;
};

}  // namespace suavity::daemon
