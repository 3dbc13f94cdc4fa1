#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "daemon/mqtt/connection.h"

namespace suavity::daemon {

/// The payload is the key of the last row of `mqtt_deletions` whose topics have been cleared.
inline constexpr const char* kMqttClearedKind = "mqtt.cleared";

/// Keeps a broker's retained topics like the daemon's present state, over one connection. It
/// remembers what it has sent and queues nothing, so a slow broker gets fewer readings, not old
/// ones.
class Mirror {
 public:
  Mirror(Context& context, const Feed& feed, const Alerts& alerts, const MqttConfig& config,
         MqttConnection& connection)
      : context_(context), feed_(feed), alerts_(alerts), config_(config), connection_(connection) {}

  /// Publishes what has changed, and waits for the answers. Returns what the broker has refused so
  /// far, if anything.
  const std::string& update(SteadyClock::time_point now);

 private:
  struct Sent {
    std::shared_ptr<const std::string> profile;
    std::int64_t position = -1;
    SteadyClock::time_point next_reading{};
    std::string duty;
    /// Of the open alerts as they are stored.
    std::optional<std::size_t> alerts_hash;
  };
  /// Each source's open alerts, serialised.
  using OpenAlerts = std::unordered_map<std::string, std::vector<std::string>>;

  void clear_deleted();
  [[nodiscard]] OpenAlerts open_alerts() const;
  void update_source(const SourceView& source, const std::vector<std::string>& alerts,
                     SteadyClock::time_point now);
  void flush();

  Context& context_;
  const Feed& feed_;
  const Alerts& alerts_;
  const MqttConfig& config_;
  MqttConnection& connection_;
  std::unordered_map<std::string, Sent> sent_;
  /// Ahead of the table while the entry is on its way through the log.
  std::int64_t cleared_ = 0;
  SteadyClock::time_point next_status_{};
  std::string refusal_;
};

}  // namespace suavity::daemon
