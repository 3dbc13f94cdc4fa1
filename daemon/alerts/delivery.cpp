#include "daemon/alerts/delivery.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>

#include "daemon/support/bytes.h"
#include "daemon/support/sleep.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr const char* kProgressKind = "webhook.progress";
constexpr auto kPollInterval = 250ms;
constexpr std::chrono::milliseconds kFirstRetry = 1s;
constexpr std::chrono::milliseconds kLongestRetry = 60s;
/// Longer than the take-over of a cluster's lease, and than an attempt that gets no answer.
constexpr auto kStandInAfter = 30s;
/// So that one event which a receiver will never take does not hold up the others for long.
constexpr int kMaxRefusals = 5;
/// An event is given up when it is this old and attempts have failed for this long. The first is by
/// a clock that may be set; the second is not.
constexpr std::chrono::nanoseconds kPatience = 24h;

/// The payload is a delivery's key and the key of the last event that it needs no more.
std::string apply_progress(Transaction& transaction, const std::string& payload) {
  ByteReader reader(payload);
  const std::string_view name = reader.string();
  transaction.db.execute(
      "INSERT INTO webhooks VALUES (?, (SELECT coalesce(max(key), 0) FROM alert_events)) "
      "ON CONFLICT DO UPDATE SET sent = max(sent, ?)",
      name, static_cast<std::int64_t>(reader.varint()));
  return {};
}

}  // namespace

void Delivery::add_kind(Writer& writer) { writer.add_kind(kProgressKind, apply_progress); }

Delivery::Delivery(Context& context, Receiver receiver)
    : context_(context), receiver_(std::move(receiver)) {}

void Delivery::start() {
  // Before any alert can be proposed.
  report_progress();
  thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
  pthread_setname_np(thread_.native_handle(), "delivery");
}

void Delivery::stop() { thread_ = {}; }

void Delivery::run(const std::stop_token& stop) {
  for (std::chrono::milliseconds pause = 0ms; sleep_unless_stopped(stop, pause);) {
    try {
      pause = step(stop);
    } catch (const std::exception& error) {
      pause = retry(error.what());
    }
  }
}

/// Tries the next events, if there are any. Returns how long to wait.
std::chrono::milliseconds Delivery::step(const std::stop_token& stop) {
  const bool ready = context_.log.ready();
  if (ready) collect();
  const bool leading = ready && (stands_in() || context_.log.leader());
  if (leading && waiting_.empty() && seen_ > sent_) {
    move_on();
    return 0ms;
  }
  if (!leading || waiting_.empty()) {
    retry_ = 0ms;
    lost_ = lost_ && leading;
    if (!lost_) context_.health.clear(receiver_.part);
    return kPollInterval;
  }
  admitted_ = admitted_ || !receiver_.admit || receiver_.admit(waiting_);
  if (!admitted_) return kPollInterval;

  const Attempt attempt = receiver_.send(waiting_, stop);
  lost_ = attempt.result != Attempt::Result::kDelivered;
  if (!lost_) {
    context_.health.clear(receiver_.part);
    retry_ = 0ms;
  } else if (stop.stop_requested()) {
    return 0ms;
  } else if (attempt.result == Attempt::Result::kRefused && ++refusals_ >= kMaxRefusals) {
    give_up(attempt.problem);
    retry_ = 0ms;
  } else if (retry_ > 0ms && SteadyClock::now() - failing_since_ >= kPatience &&
             now_ns() - to_ns(waiting_.back().time()) >= kPatience.count()) {
    give_up(attempt.problem);
  } else {
    return retry(attempt.problem);
  }
  move_on();
  return 0ms;
}

/// Adds to the waiting events.
void Delivery::collect() {
  const auto snapshot = context_.store.read();
  const auto stored = snapshot->integer("SELECT sent FROM webhooks WHERE name = ?", receiver_.key);
  if (!stored) return;
  if (*stored > sent_) {
    // An earlier run, or another daemon, has sent these.
    seen_ = sent_ = *stored;
    waiting_.clear();
    attended_ = SteadyClock::now();
    standing_in_ = false;
  }
  Rows rows = snapshot->query(
      "SELECT key, event FROM alert_events WHERE key > ? ORDER BY key LIMIT 1000", seen_);
  while (waiting_.size() < receiver_.max_events && rows.next()) {
    auto event = parse_stored<v1::AlertEvent>(rows.bytes(1));
    if (wants(event)) waiting_.push_back(std::move(event));
    seen_ = rows.integer(0);
  }
}

/// Whether to send in the leader's place: from when events have waited too long until all are sent,
/// or another daemon sends one.
bool Delivery::stands_in() {
  const auto now = SteadyClock::now();
  // A daemon that does not follow the log cannot see what the others have sent.
  if (context_.log.leader() || !context_.log.problem().empty() || (waiting_.empty() && !lost_)) {
    attended_ = now;
    standing_in_ = false;
  } else if (!standing_in_ && now > attended_ + receiver_.longest_wait + kStandInAfter) {
    standing_in_ = true;
    log_warning(
        fmt::format("{}: the daemon that notifies for the cluster does not send these events, so "
                    "this one does; "
                    "see that daemon's status, and give it the same [{}]",
                    receiver_.part, receiver_.section));
  }
  return standing_in_;
}

bool Delivery::wants(const v1::AlertEvent& event) const {
  return !event.silenced() && event.alert().source_id().starts_with(receiver_.source_prefix);
}

/// Is done with all that has been seen.
void Delivery::move_on() {
  waiting_.clear();
  admitted_ = false;
  refusals_ = 0;
  sent_ = seen_;
  report_progress();
}

std::chrono::milliseconds Delivery::retry(const std::string& problem) {
  if (retry_ == 0ms) failing_since_ = SteadyClock::now();
  context_.health.report(receiver_.part, Effect::kNoDelivery,
                         fmt::format("{}: {}; trying again", receiver_.part, problem));
  return retry_ = std::clamp(2 * retry_, kFirstRetry, kLongestRetry);
}

void Delivery::give_up(const std::string& problem) {
  const std::string message = fmt::format(
      "{}: gave up on event {}{}: {}", receiver_.part, waiting_.front().event_id(),
      waiting_.size() > 1 ? fmt::format(" and {} more", waiting_.size() - 1) : "", problem);
  // Health has logged the first failure, and logs no more.
  log_warning(message);
  context_.health.report(receiver_.part, Effect::kNoDelivery, message);
}

void Delivery::report_progress() {
  std::string payload;
  put_string(payload, receiver_.key);
  put_varint(payload, sent_);
  context_.log.append({.kind = kProgressKind, .payload = std::move(payload)});
}

}  // namespace suavity::daemon
