#pragma once

#include <chrono>
#include <functional>
#include <span>
#include <stop_token>
#include <string>
#include <thread>
#include <vector>

#include "daemon/context.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// How one attempt to hand over events went.
struct Attempt {
  enum class Result {
    kDelivered,
    /// The receiver will probably never take these events, but may take the next.
    kRefused,
    kFailed,
  };
  Result result = Result::kDelivered;
  /// Why not, without any secret.
  std::string problem{};
};

/// In order, and never empty.
using Events = std::span<const v1::AlertEvent>;

/// Somewhere that alert events go.
struct Receiver {
  /// Its section of the configuration, as "webhook pager".
  std::string section;
  /// Names it to people.
  std::string part;
  /// Its progress is stored under this; with a new key it starts at the next event. A webhook's is
  /// its name, so the others have a line break, which no name has.
  std::string key;
  /// The events of other sources are passed over.
  std::string source_prefix;
  /// For any thread. Must return soon after a stop is requested.
  std::function<Attempt(Events, const std::stop_token&)> send;
  /// How many of the waiting events `send` takes at once.
  std::size_t max_events = 1;
  /// If set, events wait, and others join them, until this says yes.
  std::function<bool(Events)> admit{};
  /// The longest that `admit` makes an event wait.
  std::chrono::milliseconds longest_wait{0};
};

/// Hands each alert event to one receiver, in order and at least once, on a thread of its own so
/// that a slow receiver holds up no other. How far it has got is in the log, so a restarted daemon,
/// or the next leader of a cluster, goes on from there. While it fails, Health says so.
///
/// In a cluster the leader sends. It may lack this receiver, or a way to it, so any other daemon
/// stands in when events have waited too long.
class Delivery {
 public:
  /// Registers the kind of entry that keeps the progress of all deliveries. Call it once.
  static void add_kind(Writer& writer);

  Delivery(Context& context, Receiver receiver);

  [[nodiscard]] const Receiver& receiver() const { return receiver_; }

  void start();
  void stop();

 private:
  void run(const std::stop_token& stop);
  std::chrono::milliseconds step(const std::stop_token& stop);
  void collect();
  bool stands_in();
  [[nodiscard]] bool wants(const v1::AlertEvent& event) const;
  void move_on();
  std::chrono::milliseconds retry(const std::string& problem);
  void give_up(const std::string& problem);
  void report_progress();

  Context& context_;
  const Receiver receiver_;

  // Only for the thread.
  /// Ahead of the table while the progress is on its way through the log.
  std::int64_t sent_ = 0;
  /// The events that the receiver wants, of those after `sent_` and up to `seen_`.
  std::vector<v1::AlertEvent> waiting_;
  std::int64_t seen_ = 0;
  bool admitted_ = false;
  std::chrono::milliseconds retry_{0};
  int refusals_ = 0;
  /// Since when attempts have failed, if `retry_` is set.
  SteadyClock::time_point failing_since_;
  /// The last attempt failed. If its event was passed over, that stays a problem until the next.
  bool lost_ = false;
  /// When no event was last waiting, or another daemon last sent one.
  SteadyClock::time_point attended_ = SteadyClock::now();
  bool standing_in_ = false;

  std::jthread thread_;
};

}  // namespace suavity::daemon
