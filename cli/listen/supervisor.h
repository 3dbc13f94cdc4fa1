#pragma once

#include <chrono>
#include <deque>
#include <optional>
#include <string>

#include "cli/listen/capture.h"
#include "cli/listen/microphone.h"
#include "cli/listen/scoring.h"

namespace suavity::cli {

/// Keeps sound flowing from a microphone: it starts again after an error, an end or a stall, and
/// tells the log, systemd and the readings why.
class Supervisor {
 public:
  /// How often step() wants to be called.
  static constexpr std::chrono::milliseconds kStep{100};

  Supervisor(const Microphone& microphone, Scoring& scoring);

  /// Does what is due. Throws std::runtime_error for what trying again cannot mend.
  void step();

 private:
  using Clock = std::chrono::steady_clock;

  void watch_capture();
  void give_up(const Failure& failure);
  bool may_log();
  std::string named(const std::string& text) const;
  void announce(const std::string& status);

  const Microphone& microphone_;
  Scoring& scoring_;
  std::optional<Capture> capture_;
  Feed::Status seen_;
  /// Steps are counted, not seconds, so that a process that was held up first reads its sockets.
  int quiet_steps_ = 0;
  Clock::time_point flowing_since_;
  Clock::time_point next_attempt_;
  std::chrono::milliseconds backoff_;
  std::chrono::milliseconds login_backoff_;

  std::deque<std::string> warnings_;
  std::string last_warning_;
  std::string status_;
  std::string logged_status_;
  /// A line may be logged unless this lies too far ahead; each line moves it on.
  Clock::time_point log_debt_;
};

}  // namespace suavity::cli
