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

Delivery::Delivery(Context& context, std::string part, std::string key, Send send)
    : context_(context), part_(std::move(part)), key_(std::move(key)), send_(std::move(send)) {}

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

/// Tries the next event, if there is one. Returns how long to wait.
std::chrono::milliseconds Delivery::step(const std::stop_token& stop) {
  const bool leading = context_.log.ready() && context_.log.leader();
  v1::AlertEvent event;
  std::int64_t key = 0;
  if (leading) {
    const auto snapshot = context_.store.read();
    Rows row = snapshot->query(
        "SELECT key, event FROM alert_events "
        "WHERE key > max(?, (SELECT sent FROM webhooks WHERE name = ?)) ORDER BY key LIMIT 1",
        sent_, key_);
    if (row.next()) {
      key = row.integer(0);
      event = parse_stored<v1::AlertEvent>(row.bytes(1));
    }
  }
  if (key == 0) {
    retry_ = 0ms;
    lost_ = lost_ && leading;
    if (!lost_) context_.health.clear(part_);
    return kPollInterval;
  }

  const Attempt attempt = send_(event, stop);
  lost_ = attempt.result != Attempt::Result::kDelivered;
  if (!lost_) {
    context_.health.clear(part_);
    retry_ = 0ms;
  } else if (stop.stop_requested()) {
    return 0ms;
  } else if (attempt.result == Attempt::Result::kRefused && ++refusals_ >= kMaxRefusals) {
    give_up(event, attempt.problem);
    retry_ = 0ms;
  } else if (retry_ > 0ms && SteadyClock::now() - failing_since_ >= kPatience &&
             now_ns() - to_ns(event.time()) >= kPatience.count()) {
    give_up(event, attempt.problem);
  } else {
    return retry(attempt.problem);
  }
  refusals_ = 0;
  sent_ = key;
  report_progress();
  return 0ms;
}

std::chrono::milliseconds Delivery::retry(const std::string& problem) {
  if (retry_ == 0ms) failing_since_ = SteadyClock::now();
  context_.health.report(part_, Effect::kNoDelivery,
                         fmt::format("{}: {}; trying again", part_, problem));
  return retry_ = std::clamp(2 * retry_, kFirstRetry, kLongestRetry);
}

void Delivery::give_up(const v1::AlertEvent& event, const std::string& problem) {
  const std::string message =
      fmt::format("{}: gave up on event {}: {}", part_, event.event_id(), problem);
  // Health has logged the first failure, and logs no more.
  log_warning(message);
  context_.health.report(part_, Effect::kNoDelivery, message);
}

void Delivery::report_progress() {
  std::string payload;
  put_string(payload, key_);
  put_varint(payload, sent_);
  context_.log.append({.kind = kProgressKind, .payload = std::move(payload)});
}

}  // namespace suavity::daemon
