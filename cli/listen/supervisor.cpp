#include "cli/listen/supervisor.h"

#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <algorithm>
#include <utility>

#include "cli/print/output.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

constexpr milliseconds kStartTimeout = 10s;
constexpr milliseconds kStallTimeout = 3s;
constexpr milliseconds kFirstBackoff = 250ms;
constexpr milliseconds kLongestBackoff = 3s;
/// Cameras lock an account that fails to log in too often.
constexpr milliseconds kFirstLoginBackoff = 1min;
constexpr milliseconds kLongestLoginBackoff = 1h;
/// A source that fails sooner than this after it came back has not recovered.
constexpr milliseconds kSteady = 10s;

constexpr const char* kStopped = "the sound stopped coming";

/// The log gets a burst of lines, and after that one for each interval.
constexpr int kLogBurst = 10;
constexpr milliseconds kLogInterval = 60s;
constexpr std::size_t kMaxWaitingWarnings = 4;

}  // namespace

Supervisor::Supervisor(const Microphone& microphone, Scoring& scoring)
    : microphone_(microphone),
      scoring_(scoring),
      backoff_(kFirstBackoff),
      login_backoff_(kFirstLoginBackoff) {
  scoring_.set_no_signal_reason(named("no sound has come yet"));
}

void Supervisor::step() {
  if (!capture_ && Clock::now() >= next_attempt_) {
    capture_.emplace(microphone_, scoring_);
    seen_ = {};
    quiet_steps_ = 0;
  }
  if (capture_) watch_capture();
  scoring_.relay_messages();

  // A status that has to wait is logged later, unless it has changed back by then.
  if (status_ != logged_status_ && may_log()) print_message(logged_status_ = status_);
  for (; !warnings_.empty() && may_log(); warnings_.pop_front()) print_message(warnings_.front());
}

bool Supervisor::may_log() {
  const Clock::time_point now = Clock::now();
  if (log_debt_ > now + (kLogBurst - 1) * kLogInterval) return false;
  log_debt_ = std::max(log_debt_, now) + kLogInterval;
  return true;
}

void Supervisor::watch_capture() {
  const Feed::Status before = std::exchange(seen_, capture_->status());
  if (seen_.flowing != before.flowing || seen_.refusal != before.refusal) {
    flowing_since_ = Clock::now();
    login_backoff_ = kFirstLoginBackoff;
    scoring_.set_no_signal_reason(named(seen_.refusal.empty() ? kStopped : seen_.refusal));
    announce(named(seen_.refusal.empty() ? "receiving" : seen_.refusal));
  } else if (seen_.activity > 0 && before.activity == 0) {
    scoring_.set_no_signal_reason(named("its sound has only just begun, and is being checked"));
  }
  if (seen_.standing_warning != before.standing_warning) {
    scoring_.set_warning(seen_.standing_warning.empty() ? "" : named(seen_.standing_warning));
  }
  for (const std::string& warning : seen_.warnings) {
    if (warning != std::exchange(last_warning_, warning) &&
        warnings_.size() < kMaxWaitingWarnings) {
      warnings_.push_back(named(warning));
    }
  }
  quiet_steps_ = seen_.activity == before.activity ? quiet_steps_ + 1 : 0;

  if (seen_.failure) return give_up(*seen_.failure);
  const bool heard = seen_.activity > 0;
  if (quiet_steps_ * kStep >= microphone_.latency + (heard ? kStallTimeout : kStartTimeout)) {
    give_up({heard ? kStopped : "no sound comes"});
  }
}

void Supervisor::give_up(const Failure& failure) {
  if (seen_.flowing && Clock::now() - flowing_since_ >= kSteady) backoff_ = kFirstBackoff;
  const milliseconds wait =
      failure.unauthorised
          ? std::exchange(login_backoff_, std::min(5 * login_backoff_, kLongestLoginBackoff))
          : std::exchange(backoff_, std::min(2 * backoff_, kLongestBackoff));
  const std::string reason = named(failure.reason);
  scoring_.set_no_signal_reason(reason);
  announce(reason + "; trying again" + (failure.unauthorised ? " in " + format_age(wait) : ""));
  capture_.reset();
  scoring_.set_warning("");
  next_attempt_ = Clock::now() + wait;
}

std::string Supervisor::named(const std::string& text) const {
  // A reading with a longer reason would be refused.
  constexpr std::size_t kMaxBytes = 1000;
  return common::valid_utf8(
      fmt::format("{}: {}", microphone_.name, printable(text)).substr(0, kMaxBytes));
}

void Supervisor::announce(const std::string& status) {
  if (std::exchange(status_, status) != status) sd_notifyf(0, "STATUS=%s", status.c_str());
}

}  // namespace suavity::cli
