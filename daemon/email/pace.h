#pragma once

#include <chrono>
#include <cstddef>
#include <string>
#include <unordered_map>

#include "daemon/alerts/delivery.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {

/// Keeps a mailbox from being flooded, by token buckets: one for each machine, and one for all.
///
/// A mail takes all the events that wait, and may go when any of their machines has a token. So
/// one machine's flapping does not delay another's alert, and the order is kept.
class Pace {
 public:
  /// In one mail. When so many wait, no other machine's event can join them, so they may go.
  static constexpr std::size_t kMaxEvents = 1000;
  static constexpr int kMachineBurst = 5;
  static constexpr int kPlantBurst = 20;
  /// The bucket for all fills this many times as fast as a machine's.
  static constexpr int kPlantRate = 15;

  /// A machine gets a token each `interval`.
  explicit Pace(std::chrono::milliseconds interval) : interval_(interval) {}

  /// Whether a mail with these may go now. If so, it is counted.
  bool admit(Events events, SteadyClock::time_point now);

 private:
  /// Kept as the time at which it will be full again.
  struct Bucket {
    SteadyClock::time_point full{};

    [[nodiscard]] bool has_token(SteadyClock::time_point now, SteadyClock::duration interval,
                                 int burst) const;
    void take(SteadyClock::time_point now, SteadyClock::duration interval, int burst);
  };

  SteadyClock::duration interval_;
  Bucket plant_;
  std::unordered_map<std::string, Bucket> machines_;
};

}  // namespace suavity::daemon
