#include "daemon/alerts/timeline.h"

#include <algorithm>
#include <cstdlib>

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

/// A lag that falls by more than this is a backlog's.
constexpr std::int64_t kLagFallNs = 5 * kSecondNs;
/// One that stays for this long is a clock's.
constexpr auto kSteadyTime = 10s;
/// The wait for a backlog's second piece, and the longest for a later one.
constexpr auto kFirstPause = 30s;
constexpr auto kLongestPause = 2min;
/// Readings of the past that are further apart than this say nothing of each other.
constexpr std::int64_t kBreakNs = kMinuteNs;
/// Strays that come this many times, with pauses between and nothing else, are the source.
constexpr int kMaxSpells = 5;
constexpr auto kSpellPause = 5s;

bool is_live(std::int64_t lag_ns) { return std::abs(lag_ns) < kLiveNs; }

bool is_steady(std::int64_t lag_ns, std::int64_t usual_ns) {
  return lag_ns >= usual_ns - kLagFallNs && lag_ns <= usual_ns + kLiveNs;
}

}  // namespace

Timeline::Place Timeline::place(const Stretch& stretch, std::int64_t receive_ns, Time now) {
  const std::int64_t lag_ns = receive_ns - stretch.last_ns;
  // A gateway stamps NO_SIGNAL by its own clock, though the sound may bear a camera's.
  if (!stretch.has_signal && is_live(lag_ns) && clock_lag_ns_) return {Standing::kPresent};

  // A clock that was ahead, and no longer is.
  const bool put_right = is_live(lag_ns) && time_ns_ > receive_ns + kLiveNs;
  bool starts_anew = !present_;
  if (known_ && !put_right && goes_on(stretch, lag_ns, now)) {
    starts_anew &= stretch.first_ns - time_ns_ - kBreakNs > stretch.interval_ns;
    time_ns_ = std::max(time_ns_, stretch.last_ns);
  } else if (!known_ || put_right || strays_take_over(lag_ns, now)) {
    time_ns_ = stretch.last_ns;
  } else {
    return {Standing::kStray};
  }

  follow_lag(lag_ns, now);
  if (stretch.has_signal) {
    const nanoseconds span(std::min(stretch.last_ns - stretch.first_ns, kHourNs));
    const nanoseconds pace = std::max(nanoseconds(std::min(stretch.interval_ns, 24 * kHourNs)),
                                      known_ ? std::min(span, now - arrival_) : 0ns);
    due_ = now + pace * 3 / 2;
    strays_.reset();
  }
  known_ = true;
  arrival_ = now;
  return {present_ ? Standing::kPresent : Standing::kBacklog, starts_anew};
}

bool Timeline::goes_on(const Stretch& stretch, std::int64_t lag_ns, Time now) const {
  if (stretch.last_ns < time_ns_) return stretch.first_ns >= time_ns_ - kLiveNs;
  // Only a backlog can gain on the clock.
  const bool leaps =
      stretch.first_ns - time_ns_ - kLiveNs - (now - arrival_) / 1ns > stretch.interval_ns;
  return !leaps || is_live(lag_ns) || (!present_ && lag_ns > 0);
}

bool Timeline::strays_take_over(std::int64_t lag_ns, Time now) {
  if (!strays_) strays_ = {.first = now, .last = now, .lag_ns = lag_ns, .steady_since = now};
  Strays& strays = *strays_;
  if (now - strays.last >= kSpellPause) strays.spells = std::min(strays.spells + 1, kMaxSpells);
  strays.last = now;
  if (!is_steady(lag_ns, strays.lag_ns)) {
    strays.lag_ns = lag_ns;
    strays.steady_since = now;
  }
  if (now < due_ || (now < strays.steady_since + kSteadyTime && strays.spells < kMaxSpells)) {
    return false;
  }
  lag_ns_ = strays.lag_ns;
  steady_since_ = strays.steady_since;
  caught_up_ = now + kSteadyTime;
  clock_lag_ns_.reset();
  strays_.reset();
  return true;
}

void Timeline::follow_lag(std::int64_t lag_ns, Time now) {
  if (is_live(lag_ns)) clock_lag_ns_.reset();
  present_ = is_live(lag_ns) || (clock_lag_ns_ && is_steady(lag_ns, *clock_lag_ns_));
  if (!present_ && known_ && is_steady(lag_ns, lag_ns_)) {
    present_ = now >= steady_since_ + kSteadyTime;
    if (present_) clock_lag_ns_ = lag_ns_;
  } else {
    // A backlog begins with a leap in the lag. It has ended when its next piece is overdue.
    nanoseconds pause = kSteadyTime;
    if (known_) {
      pause = lag_ns > lag_ns_ ? kFirstPause
                               : std::min<nanoseconds>(pause + 2 * (now - arrival_), kLongestPause);
    }
    caught_up_ = now + pause;
    lag_ns_ = lag_ns;
    steady_since_ = now;
  }
  if (present_) caught_up_ = {};
}

bool Timeline::in_doubt(Time now) const {
  return strays_ && now < strays_->first + kSteadyTime + kSpellPause;
}

}  // namespace suavity::daemon
