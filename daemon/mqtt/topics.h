#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "daemon/config/outputs.h"
#include "daemon/mqtt/connection.h"

// What the topics are called, and how Home Assistant learns of them. A source id has no character
// that is special in a topic but the slash, and a source's topics each end in a fixed word, so no
// two sources share one.

namespace suavity::daemon {

/// "online" or "offline".
std::string status_topic(const MqttConfig& config);

/// `leaf` is "reading", "duty", "alerts" or "event".
std::string topic_of(const MqttConfig& config, std::string_view source_id, std::string_view leaf);

/// Makes the source a device called `name` in Home Assistant. None unless that is configured.
std::vector<MqttMessage> discovery_of(const MqttConfig& config, const std::string& source_id,
                                      const std::string& name);

/// All that the broker may retain of a source.
std::vector<std::string> retained_topics_of(const MqttConfig& config, const std::string& source_id);

}  // namespace suavity::daemon
