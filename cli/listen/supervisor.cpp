#include "cli/listen/supervisor.h"

#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <algorithm>
#include <utility>

#include "cli/print/output.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

constexpr milliseconds kStartTimeout = 10s;
constexpr milliseconds kStallTimeout = 3s;
constexpr milliseconds kFirstBackoff = 250ms;
constexpr milliseconds kLongestBackoff = 3s;
/// Cameras lock an account that fails to log in too often.
constexpr milliseconds kUnauthorisedBackoff = 60s;
/// A source that fails sooner than this after it came back has not recovered.
constexpr milliseconds kSteady = 10s;

constexpr const char* kStopped = "the sound stopped coming";

/// The log gets a burst of lines, and after that one for each interval.
constexpr int kLogBurst = 10;
constexpr milliseconds kLogInterval = 60s;

}  // namespace

Supervisor::Supervisor(const Microphone& microphone, Scoring& scoring)
    : microphone_(microphone), scoring_(scoring), backoff_(kFirstBackoff) {
  scoring_.set_no_signal_reason(named("no sound has come yet"));
}

void Supervisor::step() {
  if (!capture_ && Clock::now() >= next_attempt_) {
    capture_.emplace(microphone_, scoring_);
    buffers_seen_ = 0;
    quiet_steps_ = 0;
  }
  if (capture_) watch_capture();
  scoring_.relay_messages();

  // A status that has to wait is logged later, unless it has changed back by then.
  const Clock::time_point now = Clock::now();
  if (status_ != logged_status_ && log_debt_ <= now + (kLogBurst - 1) * kLogInterval) {
    log_debt_ = std::max(log_debt_, now) + kLogInterval;
    print_message(logged_status_ = status_);
  }
}

void Supervisor::watch_capture() {
  const std::uint64_t buffers = capture_->buffers();
  const std::string mismatch = capture_->mismatch();
  if (buffers > 0 && (buffers_seen_ == 0 || mismatch != mismatch_)) {
    mismatch_ = mismatch;
    flowing_since_ = Clock::now();
    scoring_.set_no_signal_reason(named(mismatch.empty() ? kStopped : mismatch));
    announce(named(mismatch.empty() ? "receiving" : mismatch));
  }
  quiet_steps_ = std::exchange(buffers_seen_, buffers) == buffers ? quiet_steps_ + 1 : 0;

  if (const auto failure = capture_->failure()) return give_up(*failure);
  if (capture_->starting()) return;
  if (quiet_steps_ * kStep >= microphone_.latency + (buffers > 0 ? kStallTimeout : kStartTimeout)) {
    give_up({buffers > 0 ? kStopped : "no sound comes"});
  }
}

void Supervisor::give_up(const Failure& failure) {
  const std::string reason = named(failure.reason);
  scoring_.set_no_signal_reason(reason);
  announce(reason + "; trying again");
  capture_.reset();

  if (buffers_seen_ > 0 && Clock::now() - flowing_since_ >= kSteady) backoff_ = kFirstBackoff;
  next_attempt_ = Clock::now() + (failure.unauthorised ? kUnauthorisedBackoff : backoff_);
  backoff_ = std::min(2 * backoff_, kLongestBackoff);
}

std::string Supervisor::named(const std::string& text) const {
  return fmt::format("{}: {}", microphone_.name, printable(text));
}

void Supervisor::announce(const std::string& status) {
  if (std::exchange(status_, status) != status) sd_notifyf(0, "STATUS=%s", status.c_str());
}

}  // namespace suavity::cli
