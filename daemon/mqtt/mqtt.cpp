#include "daemon/mqtt/mqtt.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <thread>

#include "daemon/mqtt/mirror.h"
#include "daemon/mqtt/topics.h"
#include "daemon/support/bytes.h"
#include "daemon/support/sleep.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr const char* kPart = "mqtt";
constexpr std::chrono::milliseconds kUpdateInterval = 1s;
constexpr std::chrono::milliseconds kLeaderPollInterval = 250ms;
constexpr std::chrono::milliseconds kLongestRetry = 8s;
/// After a topic was refused, all are sent again this much later.
constexpr std::chrono::milliseconds kRefusalRetry = 30s;
constexpr std::size_t kMaxEventsAtOnce = 100;
/// Bounds the table of a daemon that has no broker.
constexpr std::int64_t kMaxDeletions = 100'000;

/// On a connection of their own, so that they never wait behind readings.
Attempt publish_events(const Broker& broker, Events events, const std::stop_token& stop) {
  try {
    MqttConnection connection(broker, stop);
    for (const v1::AlertEvent& event : events) {
      connection.publish({.topic = topic_of(broker.config, event.alert().source_id(), "event"),
                          .payload = proto::to_json(event),
                          .retained = false});
    }
    connection.flush();
    const std::string refusal = connection.take_refusal();
    return {refusal.empty() ? Attempt::Result::kDelivered : Attempt::Result::kRefused, refusal};
  } catch (const MqttError& error) {
    return {Attempt::Result::kFailed, error.what()};
  }
}

std::string apply_cleared(Transaction& transaction, const std::string& payload) {
  transaction.db.execute("DELETE FROM mqtt_deletions WHERE key <= ?",
                         static_cast<std::int64_t>(ByteReader(payload).varint()));
  return {};
}

class Mqtt final : public Module {
 public:
  Mqtt(Context& context, const Feed& feed, const Alerts& alerts, Receivers& receivers)
      : context_(context), feed_(feed), alerts_(alerts) {
    context.writer.add_kind(kMqttClearedKind, apply_cleared);
    const auto& config = context.config.outputs.mqtt;
    if (!config) return;
    receivers.add({.section = kPart,
                   .part = "mqtt events",
                   .key = "mqtt\n",
                   .source_prefix = config->source_prefix,
                   .send = std::bind_front(publish_events, broker_.emplace(*config)),
                   .max_events = kMaxEventsAtOnce});
  }

  void on_source_deleted(Transaction& transaction, const std::string& source_id) override {
    Database& db = transaction.db;
    db.execute("INSERT INTO mqtt_deletions (source_id) VALUES (?)", source_id);
    db.execute("DELETE FROM mqtt_deletions WHERE key <= ?", db.last_row_id() - kMaxDeletions);
  }

  void start() override {
    if (!broker_) return;
    thread_ = std::jthread([this, &broker = *broker_](const auto& stop) { run(broker, stop); });
    pthread_setname_np(thread_.native_handle(), kPart);
  }

  void stop() override { thread_ = {}; }

 private:
  [[nodiscard]] bool leading() const { return context_.log.ready() && context_.log.leader(); }

  void run(const Broker& broker, const std::stop_token& stop) {
    while (sleep_unless_stopped(stop, std::max(retry_, kLeaderPollInterval))) {
      try {
        if (leading()) publish_while_leading(broker, stop);
        context_.health.clear(kPart);
        retry_ = 0ms;
      } catch (const std::exception& error) {
        if (!stop.stop_requested()) report(error.what());
        retry_ = std::clamp(2 * retry_, kUpdateInterval, kLongestRetry);
      }
    }
  }

  void publish_while_leading(const Broker& broker, const std::stop_token& stop) {
    MqttConnection connection(broker, stop, MqttMessage{status_topic(broker.config), "offline"});
    while (leading()) {
      Mirror mirror(context_, feed_, alerts_, broker.config, connection);
      const auto start = SteadyClock::now();
      for (auto now = start; leading(); now = SteadyClock::now()) {
        const std::string& refusal = mirror.update(now);
        refusal.empty() ? context_.health.clear(kPart) : report(refusal);
        retry_ = 0ms;
        connection.idle_until(now + kUpdateInterval);
        if (!refusal.empty() && now - start >= kRefusalRetry) break;
      }
    }
  }

  void report(std::string_view problem) {
    context_.health.report(kPart, Effect::kDegraded,
                           fmt::format("mqtt: {}; trying again", problem));
  }

  Context& context_;
  const Feed& feed_;
  const Alerts& alerts_;
  std::optional<Broker> broker_;
  /// Only for the thread.
  std::chrono::milliseconds retry_{0};
  std::jthread thread_;
};

}  // namespace

std::unique_ptr<Module> make_mqtt(Context& context, const Feed& feed, const Alerts& alerts,
                                  Receivers& receivers) {
  return std::make_unique<Mqtt>(context, feed, alerts, receivers);
}

}  // namespace suavity::daemon
