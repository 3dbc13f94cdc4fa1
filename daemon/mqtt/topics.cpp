#include "daemon/mqtt/topics.h"

#include <fmt/core.h>

#include <cctype>

#include "daemon/outputs/notice.h"

namespace suavity::daemon {
namespace {

struct Entity {
  std::string_view component;
  std::string_view key;
  std::string_view name;
  std::string_view leaf;
  /// A Jinja expression. Home Assistant shows None as unknown.
  std::string_view value;
  /// More members of its JSON object.
  std::string_view settings;
};

constexpr Entity kEntities[] = {
    {"sensor", "duty", "Duty", "duty", "value_json.get('duty')", R"("icon":"mdi:engine")"},
    {"sensor", "overall", "Suavity", "reading", "value_json.get('suavity', {}).get('overall')",
     R"("state_class":"measurement","suggested_display_precision":2)"},
    {"sensor", "drift", "Drift", "reading", "value_json.get('drift')",
     R"("state_class":"measurement","suggested_display_precision":1)"},
    {"sensor", "rpm", "Speed", "reading", "value_json.get('cycle', {}).get('rpm')",
     R"("state_class":"measurement","unit_of_measurement":"rpm")"},
    {"sensor", "tone", "Tone", "reading", "value_json.get('cycle', {}).get('fundamental_hz')",
     R"("state_class":"measurement","unit_of_measurement":"Hz","device_class":"frequency")"},
    {"sensor", "level", "Level", "reading", "value_json.get('level_dbfs')",
     R"("state_class":"measurement","unit_of_measurement":"dBFS")"},
    {"binary_sensor", "alert", "Alert", "alerts",
     "'ON' if value_json.alerts | rejectattr('silenced', 'defined') | list else 'OFF'",
     R"("device_class":"problem")"},
};

/// Home Assistant allows letters, digits, - and _. No two texts give the same id.
std::string node_id(std::string_view text) {
  std::string id;
  for (const unsigned char c : text) {
    id += std::isalnum(c) || c == '-' ? std::string(1, static_cast<char>(c))
                                      : fmt::format("_{:02x}", c);
  }
  return id;
}

}  // namespace

std::string status_topic(const MqttConfig& config) { return config.topic_prefix + "/status"; }

std::string topic_of(const MqttConfig& config, std::string_view source_id, std::string_view leaf) {
  return fmt::format("{}/{}/{}", config.topic_prefix, source_id, leaf);
}

std::vector<MqttMessage> discovery_of(const MqttConfig& config, const std::string& source_id,
                                      const std::string& name) {
  std::vector<MqttMessage> messages;
  if (!config.home_assistant) return messages;
  const std::string node = node_id(fmt::format("{}/{}", config.topic_prefix, source_id));
  const std::string daemon_is_up =
      fmt::format(R"({{"topic":{}}})", json_string(status_topic(config)));
  const std::string source_is_heard = fmt::format(
      R"({{"topic":{},"value_template":{}}})", json_string(topic_of(config, source_id, "duty")),
      json_string("{{ 'offline' if value_json.stale else 'online' }}"));
  for (const Entity& entity : kEntities) {
    // The alert of a source that is not heard must show.
    const std::string availability = entity.leaf == "alerts"
                                         ? daemon_is_up
                                         : fmt::format("{},{}", daemon_is_up, source_is_heard);
    messages.push_back(
        {fmt::format("{}/{}/{}/{}/config", config.discovery_prefix, entity.component, node,
                     entity.key),
         fmt::format(R"({{"name":"{}","unique_id":"{}__{}","state_topic":{},"value_template":{},)"
                     R"({},"availability_mode":"all","availability":[{}],)"
                     R"("device":{{"identifiers":["{}"],"name":{},"manufacturer":"Suavity"}}}})",
                     entity.name, node, entity.key,
                     json_string(topic_of(config, source_id, entity.leaf)),
                     json_string(fmt::format("{{{{ {} }}}}", entity.value)), entity.settings,
                     availability, node, json_string(name))});
  }
  return messages;
}

std::vector<std::string> retained_topics_of(const MqttConfig& config,
                                            const std::string& source_id) {
  std::vector<std::string> topics;
  for (const MqttMessage& message : discovery_of(config, source_id, "")) {
    topics.push_back(message.topic);
  }
  for (const char* leaf : {"reading", "duty", "alerts"}) {
    topics.push_back(topic_of(config, source_id, leaf));
  }
  return topics;
}

}  // namespace suavity::daemon
