#include "daemon/mqtt/mirror.h"

#include <fmt/format.h>

#include <utility>

#include "daemon/mqtt/topics.h"
#include "daemon/outputs/latest.h"
#include "daemon/outputs/notice.h"
#include "daemon/support/bytes.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

/// The will of an earlier connection, or of a cluster's last leader, may come late.
constexpr std::chrono::seconds kStatusInterval{10};

std::string duty_json(const Latest& latest) {
  const v1::Reading::Duty duty = latest.reading.duty();
  if (latest.stale || duty == v1::Reading::DUTY_UNSPECIFIED) {
    return fmt::format(R"({{"stale":{}}})", latest.stale);
  }
  return fmt::format(R"({{"duty":"{}","stale":false}})", v1::Reading::Duty_Name(duty));
}

std::string alerts_json(const std::vector<std::string>& stored) {
  std::vector<std::string> alerts;
  alerts.reserve(stored.size());
  for (const std::string& bytes : stored) {
    alerts.push_back(proto::to_json(parse_stored<v1::Alert>(bytes)));
  }
  return fmt::format(R"({{"alerts":[{}]}})", fmt::join(alerts, ","));
}

}  // namespace

const std::string& Mirror::update(SteadyClock::time_point now) {
  clear_deleted();
  OpenAlerts alerts = open_alerts();
  for (const SourceView& source : feed_.sources(config_.source_prefix)) {
    update_source(source, alerts[source.source_id], now);
  }
  // Last, so that nobody takes what an earlier connection left for the present.
  if (now >= next_status_) {
    connection_.publish({status_topic(config_), "online"});
    next_status_ = now + kStatusInterval;
  }
  flush();
  return refusal_;
}

void Mirror::clear_deleted() {
  std::vector<std::string> ids;
  std::int64_t last = cleared_;
  {
    const auto snapshot = context_.store.read();
    for (Rows rows = snapshot->query(
             "SELECT key, source_id FROM mqtt_deletions WHERE key > ? ORDER BY key", cleared_);
         rows.next();) {
      // The feed learns of a deletion just after the tables, and would bring the topics back.
      const auto source = feed_.find(rows.bytes(1));
      if (source && !snapshot->integer("SELECT 1 FROM sources WHERE key = ?", source->key)) break;
      last = rows.integer(0);
      if (rows.bytes(1).starts_with(config_.source_prefix)) ids.emplace_back(rows.bytes(1));
    }
  }
  if (last == cleared_) return;
  for (const std::string& id : ids) {
    for (const std::string& topic : retained_topics_of(config_, id)) {
      connection_.publish({topic, ""});
    }
    sent_.erase(id);
  }
  flush();
  cleared_ = last;
  if (!refusal_.empty()) return;
  std::string payload;
  put_varint(payload, last);
  context_.log.append({.kind = kMqttClearedKind, .payload = std::move(payload)});
}

Mirror::OpenAlerts Mirror::open_alerts() const {
  OpenAlerts alerts;
  const auto snapshot = context_.store.read();
  for (Rows rows = snapshot->query(
           "SELECT source_id, alert FROM alerts WHERE open ORDER BY source_id, rule_id");
       rows.next();) {
    alerts[std::string(rows.bytes(0))].emplace_back(rows.bytes(1));
  }
  return alerts;
}

void Mirror::update_source(const SourceView& source, const std::vector<std::string>& alerts,
                           SteadyClock::time_point now) {
  const std::string& id = source.source_id;
  Sent& sent = sent_[id];
  if (std::exchange(sent.profile, source.profile) != source.profile) {
    for (const MqttMessage& message : discovery_of(config_, id, name_of(source))) {
      connection_.publish(message);
    }
  }
  const Latest latest = latest_of(source, alerts_, config_.stale_after);
  if (sent.position != source.latest->place.position && now >= sent.next_reading) {
    connection_.publish({topic_of(config_, id, "reading"), proto::to_json(latest.reading)});
    sent.position = source.latest->place.position;
    sent.next_reading = now + config_.interval;
  }
  if (const std::string duty = duty_json(latest); std::exchange(sent.duty, duty) != duty) {
    connection_.publish({topic_of(config_, id, "duty"), duty});
  }
  const std::size_t hash = std::hash<std::string>()(fmt::to_string(fmt::join(alerts, "")));
  if (std::exchange(sent.alerts_hash, hash) != hash) {
    connection_.publish({topic_of(config_, id, "alerts"), alerts_json(alerts)});
  }
}

void Mirror::flush() {
  connection_.flush();
  if (std::string refusal = connection_.take_refusal(); refusal_.empty()) {
    refusal_ = std::move(refusal);
  }
}

}  // namespace suavity::daemon
