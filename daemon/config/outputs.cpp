#include "daemon/config/outputs.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "common/text.h"
#include "common/user_files.h"
#include "daemon/config/config.h"
#include "proto/rules.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using common::quote;
using Folder = std::filesystem::path;

constexpr std::size_t kMaxWebhooks = 32;
constexpr std::size_t kMaxMailboxes = 64;
constexpr std::size_t kMaxMailboxBytes = 254;
constexpr std::size_t kMaxTopicPrefixBytes = 128;
constexpr std::size_t kMaxPublicUrlBytes = 256;
/// Modbus's own 502 needs a privilege.
constexpr int kModbusPort = 5020;

/// Whether `text` is some ASCII letters, digits and `others`.
bool is_made_of(std::string_view text, std::string_view others) {
  return !text.empty() && std::ranges::all_of(text, [&](unsigned char c) {
    return (c < 0x80 && std::isalnum(c)) || others.find(static_cast<char>(c)) != others.npos;
  });
}

std::string read_path(ConfigSection& section, std::string_view key, const Folder& folder) {
  const std::string path = section.text(key).value_or("");
  return path.empty() ? path : (folder / path).string();
}

void read_period(ConfigSection& section, std::string_view key, std::chrono::milliseconds& period) {
  period = section.duration(key).value_or(period);
  if (period < 1s || period > 24h) section.fail(key, "must be from 1s to 24h");
}

std::string read_source_prefix(ConfigSection& section) {
  std::string prefix = section.text("source_prefix").value_or("");
  if (proto::source_id_problem(prefix) && proto::source_id_problem(prefix + "a")) {
    section.fail("source_prefix", fmt::format("no source id can start with {}; write one such as "
                                              "hall-2/, without wildcards",
                                              quote(prefix)));
  }
  return prefix;
}

std::string read_public_url(ConfigSection& section) {
  std::string url = section.text("public_url").value_or("");
  if (url.empty()) return url;
  if (url.ends_with('/')) url.pop_back();
  if (!is_http_url(url) || url.ends_with('/') || url.size() > kMaxPublicUrlBytes ||
      !is_made_of(url, ":/.-_~%[]")) {
    section.fail("public_url",
                 "must be the dashboard's address, such as https://monitor.example:7441, in up to "
                 "256 ASCII characters without a user, ? or #");
  }
  return url;
}

void take_ntfy_topic(ConfigSection& section, WebhookConfig& webhook) {
  std::string& url = webhook.url;
  const std::size_t end = std::min(url.find('?'), url.size());
  const std::size_t last = url.find_last_not_of('/', end - 1);
  const std::size_t first = url.rfind('/', last) + 1;
  webhook.ntfy_topic = url.substr(first, last + 1 - first);
  if (first <= url.find("//") + 2 || !is_made_of(webhook.ntfy_topic, "-_")) {
    section.fail("url", "must end in the ntfy topic, as in https://ntfy.sh/TOPIC");
  }
  url.erase(first, end - first);
}

WebhookConfig read_webhook(ConfigSection& section, const Folder& folder) {
  using enum WebhookConfig::Format;
  static const std::map<std::string, WebhookConfig::Format> kFormats = {
      {"json", kJson}, {"slack", kSlack}, {"teams", kTeams}, {"ntfy", kNtfy}};
  WebhookConfig webhook = read_endpoint(section, folder);
  const auto format = kFormats.find(common::lower_case(section.text("format").value_or("json")));
  if (format == kFormats.end()) section.fail("format", "must be json, slack, teams or ntfy");
  webhook.format = format->second;
  if (webhook.format == kNtfy) take_ntfy_topic(section, webhook);
  webhook.source_prefix = read_source_prefix(section);
  return webhook;
}

/// No message quotes the url, into which somebody may have put a password.
ServerConfig read_server(ConfigSection& section, const Folder& folder, const std::string& scheme,
                         int plain_port, int tls_port) {
  const std::string usage = fmt::format("must be {0}://HOST:PORT or {0}s://HOST:PORT", scheme);
  std::string url = common::lower_case(section.text("url").value_or(""));
  ServerConfig server;
  server.tls = url.starts_with(scheme + "s://");
  if (!server.tls && !url.starts_with(scheme + "://")) section.fail("url", usage);
  if (url.find('@') != std::string::npos) {
    section.fail("url", "must hold no login; set user and password_file");
  }
  url.erase(0, url.find("//") + 2);
  if (url.ends_with('/')) url.pop_back();
  if (url.ends_with(']') || url.find(':') == std::string::npos) {
    url += fmt::format(":{}", server.tls ? tls_port : plain_port);
  }
  try {
    server.address = Address::parse(url);
  } catch (const std::invalid_argument&) {
    section.fail("url", usage);
  }
  if (server.address.port == 0) section.fail("url", usage);
  server.tls_ca = read_path(section, "tls_ca", folder);
  server.user = section.text("user").value_or("");
  server.password_file = read_path(section, "password_file", folder);
  if (server.user.empty() && !server.password_file.empty()) {
    section.fail("password_file", "needs a user");
  }
  return server;
}

void check_mailbox(ConfigSection& section, std::string_view key, std::string_view mailbox) {
  const std::size_t at = mailbox.find('@');
  if (at == std::string_view::npos || mailbox.size() > kMaxMailboxBytes ||
      !is_made_of(mailbox.substr(0, at), ".!#$%&'*+-/=?^_`{|}~") ||
      !is_made_of(mailbox.substr(at + 1), ".-")) {
    section.fail(key, fmt::format("{} is not a plain address such as shift@plant.example{}",
                                  quote(mailbox), key == "to" ? "; put commas between them" : ""));
  }
}

EmailConfig read_email(ConfigSection& section, const Folder& folder) {
  EmailConfig email;
  email.name = section.name();
  email.server = read_server(section, folder, "smtp", 587, 465);
  const ServerConfig& server = email.server;
  if (!server.user.empty() && server.password_file.empty()) {
    section.fail("user", "needs a password_file");
  }
  email.starttls = section.boolean("starttls").value_or(true);
  if (!server.tls && !email.starttls) {
    if (!server.tls_ca.empty()) section.fail("tls_ca", "is of no use with starttls = false");
    if (!server.user.empty() && !server.address.is_loopback()) {
      section.fail("starttls", "must stay on, or the password would cross the network in clear");
    }
  }
  email.from = section.text("from").value_or("");
  check_mailbox(section, "from", email.from);
  const std::string to = section.text("to").value_or("");
  for (const std::string_view mailbox : common::split_list(to)) {
    check_mailbox(section, "to", mailbox);
    if (std::ranges::find(email.to, mailbox) == email.to.end()) email.to.emplace_back(mailbox);
    if (email.to.size() > kMaxMailboxes) break;
  }
  if (email.to.empty()) section.fail("to", "must have at least one address");
  email.source_prefix = read_source_prefix(section);
  read_period(section, "interval", email.interval);
  return email;
}

void read_topic_prefix(ConfigSection& section, std::string_view key, std::string& prefix) {
  prefix = section.text(key).value_or(prefix);
  if (prefix.ends_with('/')) prefix.pop_back();
  if (prefix.size() > kMaxTopicPrefixBytes || !is_made_of(prefix, "-_.:/")) {
    section.fail(key, "must be 1 to 128 ASCII letters, digits and -_.:/");
  }
}

MqttConfig read_mqtt(ConfigSection& section, const Folder& folder) {
  MqttConfig mqtt;
  mqtt.server = read_server(section, folder, "mqtt", 1883, 8883);
  mqtt.tls_cert = read_path(section, "tls_cert", folder);
  mqtt.tls_key = read_path(section, "tls_key", folder);
  if (mqtt.tls_cert.empty() != mqtt.tls_key.empty()) {
    section.fail("tls_cert", "goes together with tls_key; set both or neither");
  }
  if (!mqtt.server.tls && !(mqtt.server.tls_ca + mqtt.tls_cert).empty()) {
    section.fail("url", "must start with mqtts:// for tls_ca or tls_cert to be used");
  }
  read_topic_prefix(section, "topic_prefix", mqtt.topic_prefix);
  mqtt.source_prefix = read_source_prefix(section);
  read_period(section, "interval", mqtt.interval);
  read_period(section, "stale_after", mqtt.stale_after);
  mqtt.home_assistant = section.boolean("home_assistant").value_or(false);
  read_topic_prefix(section, "discovery_prefix", mqtt.discovery_prefix);
  return mqtt;
}

ModbusConfig read_modbus(ConfigSection& section) {
  ModbusConfig modbus;
  std::string listen = section.text("listen").value_or(std::to_string(kModbusPort));
  if (listen.find_first_not_of("0123456789") == std::string::npos) listen.insert(0, "127.0.0.1:");
  try {
    modbus.listen = Address::parse(listen);
  } catch (const std::invalid_argument& error) {
    section.fail("listen", error.what());
  }
  read_period(section, "stale_after", modbus.stale_after);
  return modbus;
}

}  // namespace

WebhookConfig read_endpoint(ConfigSection& section, const Folder& folder) {
  WebhookConfig webhook{section.name(), section.text("url").value_or(""),
                        read_path(section, "token_file", folder),
                        read_path(section, "tls_ca", folder)};
  if (!is_http_url(webhook.url)) section.fail("url", "must start with http:// or https://");
  return webhook;
}

OutputsConfig read_outputs(ConfigFile& file, const Folder& folder) {
  OutputsConfig outputs;
  outputs.public_url = read_public_url(file.section(""));
  for (ConfigSection* section : file.named_sections("webhook")) {
    if (outputs.webhooks.size() == kMaxWebhooks) {
      section->fail("url", fmt::format("there may be at most {} webhooks", kMaxWebhooks));
    }
    outputs.webhooks.push_back(read_webhook(*section, folder));
  }
  std::size_t mailboxes = 0;
  for (ConfigSection* section : file.named_sections("email")) {
    mailboxes += outputs.emails.emplace_back(read_email(*section, folder)).to.size();
    if (mailboxes > kMaxMailboxes) {
      section->fail("to",
                    fmt::format("there may be at most {} addresses in all; use a mailing list",
                                kMaxMailboxes));
    }
  }
  if (ConfigSection& section = file.section("mqtt"); section.present()) {
    outputs.mqtt = read_mqtt(section, folder);
  }
  if (ConfigSection& section = file.section("modbus"); section.present()) {
    outputs.modbus = read_modbus(section);
  }
  return outputs;
}

std::string read_password(const std::string& section, const ServerConfig& server) {
  try {
    if (!server.tls_ca.empty()) read_small_file(server.tls_ca, "tls_ca");
    if (server.password_file.empty()) return {};
    return common::read_secret_file("password_file", server.password_file);
  } catch (const std::invalid_argument& error) {
    throw ConfigError(fmt::format("[{}]: {}", section, error.what()));
  }
}

}  // namespace suavity::daemon
