#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "common/address.h"
#include "common/config_file.h"
#include "daemon/config/outputs.h"
#include "proto/slow_commits.h"

namespace suavity::daemon {

using common::Address;
using common::ConfigError;
using common::ConfigFile;
using common::ConfigSection;

/// Paths of PEM files. TLS is on, for every listener, when `cert` is set.
struct TlsConfig {
  std::string cert;
  std::string key;
  /// When set, clients must present a certificate that it signed.
  std::string client_ca;
};

struct StoreConfig {
  /// The longest that a reading waits for its commit to begin.
  std::chrono::milliseconds commit_interval = proto::kUsualCommitInterval;
  /// No interval was set, so it is cut short whenever that pays. See CommitPace.
  bool adaptive_commits = true;
  /// Most readings are stored in part, and the pages are small.
  bool spare_disk = false;
  std::chrono::milliseconds keep_readings = std::chrono::days(30);
  std::chrono::milliseconds keep_minutes = std::chrono::days(365);
  std::chrono::milliseconds keep_hours = ConfigSection::kForever;
  /// 0: unlimited.
  std::int64_t max_bytes = 0;
};

struct ClipsConfig {
  std::chrono::milliseconds keep = std::chrono::days(30);
  std::chrono::milliseconds keep_normal = std::chrono::days(365);
  /// 0: unlimited.
  std::int64_t max_bytes = 500'000'000;
};

struct LimitsConfig {
  std::int64_t max_sources = 10'000;
  /// Open calls of any kind.
  std::int64_t max_calls = 10'000;
  /// Open calls that stream to the client.
  std::int64_t max_watches = 1000;
};

struct NatsConfig {
  /// Empty: no cluster.
  std::vector<std::string> urls;
  std::string stream = "SUAVITY";
  /// 0: three, or one on a server that is not part of a cluster.
  int replicas = 0;
  std::chrono::milliseconds keep = std::chrono::days(7);
  /// 0: unlimited.
  std::int64_t max_bytes = std::int64_t{1} << 30;
  std::string tls_ca;
  std::string tls_cert;
  std::string tls_key;
  std::string credentials_file;
  std::string token_file;
  std::string user;
  std::string password_file;
  /// The operator's word that a new log may start from the store whose state has this name.
  std::string found_from;
};

struct HeartbeatConfig {
  /// Without a url there is no heartbeat.
  WebhookConfig endpoint;
  std::chrono::milliseconds interval = std::chrono::minutes(1);
};

struct Config {
  Address listen{"127.0.0.1", 7440};
  Address http{"127.0.0.1", 7441};
  /// Further names by which browsers may reach the HTTP listener.
  std::vector<std::string> http_hosts;
  /// Other web sites whose pages may call it.
  std::vector<std::string> http_origins;
  std::filesystem::path data_dir;
  /// Allows addresses other than loopback without TLS or tokens.
  bool insecure = false;
  TlsConfig tls;
  StoreConfig store;
  ClipsConfig clips;
  LimitsConfig limits;
  NatsConfig nats;
  OutputsConfig outputs;
  HeartbeatConfig heartbeat;

  /// Whoever may open this socket is an admin.
  [[nodiscard]] std::filesystem::path admin_socket() const {
    return std::filesystem::absolute(data_dir / "admin.sock");
  }
  /// Whether other computers can reach a listener.
  [[nodiscard]] bool exposed() const { return !listen.is_loopback() || !http.is_loopback(); }
};

/// Throws ConfigError. Relative paths in the text start from the folder of `path`.
Config parse_config(std::string_view text, const std::string& path);

/// Fills in the data folder and the public URL if they are not set, and throws ConfigError for
/// settings that do not go together. For when the command line has had its say.
void complete_config(Config& config);

bool is_http_url(std::string_view text);

/// The items of "a, b,c". Throws std::invalid_argument for one that is empty or has a space in it.
std::vector<std::string> parse_list(std::string_view text);

/// A configuration, key or certificate file of up to 1 MiB. Errors call it `what`.
std::string read_small_file(const std::string& path, std::string_view what);

}  // namespace suavity::daemon
