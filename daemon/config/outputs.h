#pragma once

#include <chrono>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "common/address.h"
#include "common/config_file.h"

// The sections for the ways out of the daemon.

namespace suavity::daemon {

struct WebhookConfig {
  enum class Format { kJson, kSlack, kTeams, kNtfy };

  std::string name;
  std::string url;
  /// Holds a bearer token to send.
  std::string token_file;
  /// When set, it is trusted instead of the system's authorities.
  std::string tls_ca;
  Format format = Format::kJson;
  /// ntfy takes JSON only at its root, so the topic is moved from the url to here.
  std::string ntfy_topic{};
  std::string source_prefix{};
};

/// A mail server or a broker, and how to log in to it.
struct ServerConfig {
  common::Address address;
  /// TLS from the first byte.
  bool tls = false;
  /// When set, it is trusted instead of the system's authorities.
  std::string tls_ca;
  std::string user;
  std::string password_file;
};

struct EmailConfig {
  std::string name;
  ServerConfig server;
  /// Without `server.tls`: nothing is sent unless the server agrees to STARTTLS.
  bool starttls = true;
  std::string from;
  std::vector<std::string> to;
  std::string source_prefix;
  /// Between the mails about a machine that keeps changing.
  std::chrono::milliseconds interval = std::chrono::minutes(15);
};

inline constexpr std::chrono::seconds kDefaultStaleAfter{30};

struct MqttConfig {
  ServerConfig server;
  std::string tls_cert;
  std::string tls_key;
  std::string topic_prefix = "suavity";
  std::string source_prefix;
  /// Between one source's readings.
  std::chrono::milliseconds interval = std::chrono::seconds(5);
  std::chrono::milliseconds stale_after = kDefaultStaleAfter;
  bool home_assistant = false;
  std::string discovery_prefix = "homeassistant";
};

struct ModbusConfig {
  common::Address listen;
  std::chrono::milliseconds stale_after = kDefaultStaleAfter;
};

struct OutputsConfig {
  /// Where people find the dashboard, without a slash at the end. Empty: messages have no links.
  std::string public_url;
  std::vector<WebhookConfig> webhooks;
  std::vector<EmailConfig> emails;
  std::optional<MqttConfig> mqtt;
  std::optional<ModbusConfig> modbus;
};

/// Throws ConfigError. Relative paths start from `folder`.
OutputsConfig read_outputs(common::ConfigFile& file, const std::filesystem::path& folder);

/// The keys that webhooks share with the heartbeat.
WebhookConfig read_endpoint(common::ConfigSection& section, const std::filesystem::path& folder);

/// What the `password_file` holds, if there is one. Throws ConfigError, which names the `section`,
/// also for a `tls_ca` that cannot be read.
std::string read_password(const std::string& section, const ServerConfig& server);

}  // namespace suavity::daemon
