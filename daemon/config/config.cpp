#include "daemon/config/config.h"

#include <fmt/format.h>
#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdlib>

#include "common/text.h"
#include "common/user_files.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

template <typename Target, typename Value>
void assign(Target& target, const std::optional<Value>& value) {
  if (value) target = static_cast<Target>(*value);
}

/// For a `parse` that throws std::invalid_argument.
template <typename Value>
void read(ConfigSection& section, std::string_view key, Value& value,
          Value (*parse)(std::string_view)) {
  try {
    if (const auto text = section.text(key)) value = parse(*text);
  } catch (const std::invalid_argument& error) {
    section.fail(key, error.what());
  }
}

void read_age(ConfigSection& section, std::string_view key, std::chrono::milliseconds& age) {
  assign(age, section.duration(key));
  if (age < 1s) section.fail(key, "must be at least 1s; write forever to keep everything");
}

void read_size(ConfigSection& section, std::string_view key, std::int64_t& bytes) {
  assign(bytes, section.bytes(key));
  if (bytes != 0 && bytes < 1'000'000) section.fail(key, "must be at least 1MB, or unlimited");
}

void read_store(ConfigSection& section, StoreConfig& store) {
  assign(store.spare_disk, section.boolean("spare_disk"));
  if (store.spare_disk) {
    store.commit_interval = proto::kLongestCommitInterval;
    store.adaptive_commits = false;
  }
  if (section.text("commit_interval").value_or("auto") != "auto") {
    assign(store.commit_interval, section.duration("commit_interval"));
    store.adaptive_commits = false;
  }
  if (store.commit_interval > proto::kLongestCommitInterval) {
    section.fail("commit_interval", "must be at most 8s");
  }
  read_age(section, "keep_readings", store.keep_readings);
  read_age(section, "keep_minutes", store.keep_minutes);
  read_age(section, "keep_hours", store.keep_hours);
  read_size(section, "max_size", store.max_bytes);
  // A trend falls back on coarser data, which must therefore last longer.
  store.keep_minutes = std::max(store.keep_minutes, store.keep_readings);
  store.keep_hours = std::max(store.keep_hours, store.keep_minutes);
}

void read_clips(ConfigSection& section, ClipsConfig& clips) {
  read_age(section, "keep", clips.keep);
  read_age(section, "keep_normal", clips.keep_normal);
  read_size(section, "max_size", clips.max_bytes);
}

void read_nats(ConfigSection& section, NatsConfig& nats) {
  read(section, "urls", nats.urls, parse_list);
  assign(nats.stream, section.text("stream"));
  const auto allowed = [](unsigned char c) { return std::isalnum(c) || c == '_' || c == '-'; };
  if (nats.stream.empty() || nats.stream.size() > 32 ||
      !std::ranges::all_of(nats.stream, allowed)) {
    section.fail("stream", "must be 1 to 32 letters, digits, - and _");
  }
  assign(nats.replicas, section.integer("replicas", 1, 5));
  read_age(section, "keep", nats.keep);
  read_size(section, "max_size", nats.max_bytes);
  assign(nats.found_from, section.text("found_from"));
  assign(nats.tls_ca, section.text("tls_ca"));
  assign(nats.tls_cert, section.text("tls_cert"));
  assign(nats.tls_key, section.text("tls_key"));
  if (nats.tls_cert.empty() != nats.tls_key.empty()) {
    section.fail("tls_cert", "goes together with tls_key; set both or neither");
  }
  assign(nats.credentials_file, section.text("credentials_file"));
  assign(nats.token_file, section.text("token_file"));
  assign(nats.user, section.text("user"));
  assign(nats.password_file, section.text("password_file"));
  if (nats.user.empty() != nats.password_file.empty()) {
    section.fail("user", "goes together with password_file; set both or neither");
  }
}

void read_http(ConfigSection& section, Config& config) {
  read(section, "http_hosts", config.http_hosts, parse_list);
  for (const std::string& host : config.http_hosts) {
    if (host.find_first_of(":/*") == std::string::npos) continue;
    section.fail("http_hosts", fmt::format("{} is not a plain host name", quote(host)));
  }
  read(section, "http_origins", config.http_origins, parse_list);
  for (std::string& origin : config.http_origins) {
    if (origin.ends_with('/')) origin.pop_back();
    if (is_http_url(origin) && origin.find_first_of("/*", 8) == std::string::npos) continue;
    section.fail(
        "http_origins",
        fmt::format("{} is not an origin such as https://scada.example:8443", quote(origin)));
  }
}

void read_heartbeat(ConfigSection& section, HeartbeatConfig& heartbeat,
                    const std::filesystem::path& folder) {
  const auto interval = section.duration("interval");
  if (!interval && !section.text("url") && !section.text("token_file") && !section.text("tls_ca")) {
    return;
  }
  heartbeat.endpoint = read_endpoint(section, folder);
  assign(heartbeat.interval, interval);
  if (heartbeat.interval < 1s || heartbeat.interval > 24h) {
    section.fail("interval", "must be from 1s to 24h");
  }
}

/// Under systemd the file is a credential, and so can name the other credentials.
void resolve_paths(Config& config, const std::filesystem::path& folder) {
  NatsConfig& nats = config.nats;
  std::vector files = {&config.tls.cert,       &config.tls.key,  &config.tls.client_ca,
                       &nats.tls_ca,           &nats.tls_cert,   &nats.tls_key,
                       &nats.credentials_file, &nats.token_file, &nats.password_file};
  for (std::string* file : files) {
    if (!file->empty()) *file = folder / *file;
  }
  if (!config.data_dir.empty()) config.data_dir = folder / config.data_dir;
}

std::filesystem::path default_data_dir() {
  const auto variable = [](const char* name) {
    const char* value = std::getenv(name);
    return std::string(value != nullptr ? value : "");
  };
  if (const std::string state = variable("STATE_DIRECTORY"); !state.empty()) {
    return state.substr(0, state.find(':'));
  }
  if (const std::string state = variable("XDG_STATE_HOME"); state.starts_with('/')) {
    return state + "/suavity";
  }
  std::string home = variable("HOME");
  if (const passwd* user = home.empty() ? getpwuid(getuid()) : nullptr) home = user->pw_dir;
  if (home.empty()) throw ConfigError("this user has no home folder; give --data-dir");
  return home + "/.local/state/suavity";
}

/// Empty if the port is not known yet.
std::string default_public_url(const Config& config) {
  Address address = config.http;
  if (address.port == 0) return {};
  if (address.host == "0.0.0.0" || address.host == "::") {
    std::array<char, HOST_NAME_MAX + 1> name{};
    if (gethostname(name.data(), HOST_NAME_MAX) != 0) return {};
    address.host = name.data();
  }
  return (config.tls.cert.empty() ? "http://" : "https://") + address.to_string();
}

}  // namespace

Config parse_config(std::string_view text, const std::string& path) {
  ConfigFile file(text, path);
  Config config;

  ConfigSection& top = file.section("");
  read(top, "listen", config.listen, Address::parse);
  read(top, "http", config.http, Address::parse);
  read_http(top, config);
  assign(config.data_dir, top.text("data_dir"));
  assign(config.insecure, top.boolean("insecure"));
  assign(config.tls.cert, top.text("tls_cert"));
  assign(config.tls.key, top.text("tls_key"));
  assign(config.tls.client_ca, top.text("tls_client_ca"));

  ConfigSection& limits = file.section("limits");
  assign(config.limits.max_sources, limits.integer("max_sources", 1, 1'000'000));
  assign(config.limits.max_calls, limits.integer("max_calls", 1, 1'000'000));
  assign(config.limits.max_watches, limits.integer("max_watches", 1, 1'000'000));

  read_store(file.section("store"), config.store);
  read_clips(file.section("clips"), config.clips);
  read_nats(file.section("nats"), config.nats);
  const std::filesystem::path folder = std::filesystem::path(path).parent_path();
  config.outputs = read_outputs(file, folder);
  // Whoever follows a link must be let in.
  if (const std::string& url = config.outputs.public_url; !url.empty()) {
    const std::size_t host = url.find("//") + 2;
    config.http_hosts.push_back(url.substr(host, url.find_first_of(":/", host) - host));
  }
  read_heartbeat(file.section("heartbeat"), config.heartbeat, folder);

  file.refuse_unknown();
  resolve_paths(config, folder);
  return config;
}

void complete_config(Config& config) {
  if (config.data_dir.empty()) config.data_dir = default_data_dir();
  if (config.outputs.public_url.empty()) config.outputs.public_url = default_public_url(config);
  const TlsConfig& tls = config.tls;
  if (tls.cert.empty() != tls.key.empty() || (tls.cert.empty() && !tls.client_ca.empty())) {
    throw ConfigError("TLS needs both --tls-cert and --tls-key");
  }
  if (config.exposed() && tls.cert.empty() && !config.insecure) {
    throw ConfigError(fmt::format(
        "{} is not a loopback address, so it needs TLS and tokens: give --tls-cert and --tls-key, "
        "or --insecure to let in anyone who can reach it",
        (config.listen.is_loopback() ? config.http : config.listen).to_string()));
  }
}

bool is_http_url(std::string_view text) {
  return text.starts_with("http://") || text.starts_with("https://");
}

std::vector<std::string> parse_list(std::string_view text) {
  std::vector<std::string> items;
  if (text.empty()) return items;
  for (const std::string_view item : common::split_list(text)) {
    // The item is not quoted, since a URL may hold a password.
    if (item.empty() || item.find_first_of(" \t") != std::string_view::npos) {
      throw std::invalid_argument("put one comma between each item and the next");
    }
    items.emplace_back(item);
  }
  return items;
}

std::string read_small_file(const std::string& path, std::string_view what) {
  return common::read_user_file(what, path, 1 << 20);
}

}  // namespace suavity::daemon
