#include "proto/channel.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/support/channel_arguments.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <optional>
#include <stdexcept>

#include "common/address.h"
#include "common/text.h"
#include "common/user_files.h"
#include "proto/certificate.h"
#include "proto/rules.h"

namespace suavity::proto {
namespace {

constexpr std::string_view kUnixPrefix = "unix:";
constexpr std::size_t kMaxPemBytes = 4 << 20;
constexpr int kFirstBackoffMs = 100;
constexpr int kLongestBackoffMs = 1000;

/// gRPC's own resolver asks only DNS and /etc/hosts, and so misses what the system also knows, such
/// as NAME.local. The environment is the only way to choose, and it is set as the library loads,
/// before any thread of ours can be reading it.
[[gnu::constructor]] void use_system_resolver() { setenv("GRPC_DNS_RESOLVER", "native", 0); }

bool is_host(std::string_view host) {
  if (host.starts_with('[') && host.ends_with(']')) {
    in6_addr address{};
    // A link-local address ends in its interface, as in fe80::1%eth0.
    const std::string text(host.substr(1, std::min(host.find('%'), host.size() - 1) - 1));
    return inet_pton(AF_INET6, text.c_str(), &address) == 1;
  }
  return !host.empty() && std::ranges::all_of(host, [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '.' || c == '_';
  });
}

std::string parse_server(std::string_view text) {
  if (text.starts_with(kUnixPrefix) && text != kUnixPrefix) return std::string(text);

  const std::size_t colon = text.ends_with(']') ? std::string_view::npos : text.rfind(':');
  const std::string_view host = text.substr(0, colon);
  int port = kDefaultPort;
  bool valid = is_host(host);
  if (colon != std::string_view::npos) {
    valid = valid && parse_number(text.substr(colon + 1), port) && port >= 1 && port <= 65535;
  }
  if (!valid) {
    throw std::invalid_argument(
        fmt::format("the server \"{}\" is not HOST:PORT, [IPV6]:PORT or unix:PATH; write it like "
                    "127.0.0.1:{}, with commas between several",
                    text, kDefaultPort));
  }
  return fmt::format("{}:{}", host, port);
}

bool is_on_this_computer(const std::string& server) {
  if (server.starts_with(kUnixPrefix)) return true;
  const std::string host = server.substr(0, server.rfind(':'));
  return common::is_loopback(host.starts_with('[') ? host.substr(1, host.size() - 2) : host);
}

std::string read_pem(std::string_view setting, const std::string& path, std::string_view label) {
  if (path.empty()) return {};
  std::string text = common::read_text_file(setting, path, kMaxPemBytes);
  if (text.find(fmt::format("{}-----", label)) == std::string::npos) {
    throw std::invalid_argument(
        fmt::format("{} {}: there is no {} in it; give a PEM file", setting, path, label));
  }
  return text;
}

std::optional<grpc::SslCredentialsOptions> read_tls(const Credentials& credentials) {
  if (credentials.tls_cert.empty() != credentials.tls_key.empty()) {
    throw std::invalid_argument("tls-cert and tls-key go together; give both or neither");
  }
  if (credentials.tls_ca.empty() && credentials.tls_cert.empty()) return std::nullopt;
  grpc::SslCredentialsOptions tls;
  tls.pem_root_certs = read_pem("tls-ca", credentials.tls_ca, "CERTIFICATE");
  tls.pem_cert_chain = read_pem("tls-cert", credentials.tls_cert, "CERTIFICATE");
  tls.pem_private_key = read_pem("tls-key", credentials.tls_key, "PRIVATE KEY");
  if (!credentials.tls_cert.empty() && !is_key_of(tls.pem_private_key, tls.pem_cert_chain)) {
    throw std::invalid_argument(
        fmt::format("tls-key {} is not the key of the certificate {}, or has a passphrase",
                    credentials.tls_key, credentials.tls_cert));
  }
  return tls;
}

std::string read_token(const std::string& server, const Credentials& credentials, bool with_tls) {
  if (credentials.token_file.empty()) return {};
  if (!with_tls && !credentials.insecure && !is_on_this_computer(server)) {
    throw std::invalid_argument(fmt::format(
        "the token would travel to {} unencrypted; set tls-ca, or insecure to allow it", server));
  }
  const std::string line = common::read_secret_file("token-file", credentials.token_file);
  const std::string_view token = trimmed(line);
  // gRPC aborts the process for metadata that is not printable ASCII.
  if (token.empty() || !std::ranges::all_of(token, [](char c) { return c > ' ' && c <= '~'; })) {
    throw std::invalid_argument(fmt::format(
        "token-file {}: it must hold one token and nothing else", credentials.token_file));
  }
  return std::string(token);
}

grpc::ChannelArguments channel_arguments() {
  const auto in_ms = [](std::chrono::milliseconds time) { return static_cast<int>(time.count()); };
  grpc::ChannelArguments arguments;
  // A proxy set for the web would otherwise get even the traffic meant for 127.0.0.1.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, kLongestBackoffMs);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, kFirstBackoffMs);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, kLongestBackoffMs);
  // Despite its name, this one is the time that an attempt to connect is given.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, in_ms(kConnectTimeout));
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, in_ms(kKeepaliveInterval));
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, in_ms(kKeepaliveInterval));
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // To size its window, gRPC would answer each live reading or acknowledgement with a ping.
  arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  static_assert(kKeepaliveInterval >= kMinKeepaliveInterval);
  return arguments;
}

}  // namespace

std::vector<std::string> parse_servers(std::string_view list) {
  std::vector<std::string> servers;
  for (const std::string_view server : common::split_list(list)) {
    if (servers.size() == kMaxServers) {
      throw std::invalid_argument(fmt::format("more than {} servers are listed", kMaxServers));
    }
    servers.push_back(parse_server(server));
  }
  return servers;
}

void check(const std::vector<std::string>& servers, const Credentials& credentials) {
  const bool with_tls = read_tls(credentials).has_value();
  for (const std::string& server : servers) read_token(server, credentials, with_tls);
}

std::vector<std::string> certificate_warnings(const Credentials& credentials) {
  std::vector<std::string> warnings;
  const auto look_at = [&](std::string_view setting, const std::string& path, auto choose) {
    try {
      const std::optional<Certificate> certificate = choose(read_pem(setting, path, "CERTIFICATE"));
      if (const auto warning = certificate ? certificate->warning() : std::nullopt) {
        warnings.push_back(fmt::format("{} {}: the certificate {} {}; renew it", setting, path,
                                       certificate->subject, *warning));
      }
    } catch (const std::invalid_argument& error) {
      warnings.emplace_back(error.what());
    }
  };
  look_at("tls-ca", credentials.tls_ca, last_of_authorities);
  look_at("tls-cert", credentials.tls_cert, weakest_of_chain);
  return warnings;
}

bool may_be_tls_fault(const Credentials& credentials, std::string_view cause) {
  if (credentials.tls_ca.empty() && credentials.tls_cert.empty()) return false;
  // A daemon that refuses the client's certificate just hangs up.
  constexpr std::array<std::string_view, 5> kSigns = {"andshake", "Peer name", "Socket closed",
                                                      "reset by peer", "Broken pipe"};
  return std::ranges::any_of(kSigns, [&](auto sign) { return cause.find(sign) != cause.npos; });
}

std::optional<std::string> explain_tls_fault(const std::string& server,
                                             const Credentials& credentials) {
  try {
    const auto tls = read_tls(credentials);
    if (!tls || server.starts_with(kUnixPrefix)) return std::nullopt;
    return find_tls_fault(server, {tls->pem_root_certs, tls->pem_cert_chain});
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
}

Connection::Connection(const std::string& server, const Credentials& credentials) {
  const auto tls = read_tls(credentials);
  token_ = read_token(server, credentials, tls.has_value());
  // Without a scheme, a host called "dns" or "ipv4" would be taken for one.
  const std::string target = server.starts_with(kUnixPrefix) ? server : "dns:///" + server;
  channel_ = grpc::CreateCustomChannel(
      target, tls ? grpc::SslCredentials(*tls) : grpc::InsecureChannelCredentials(),
      channel_arguments());
}

void Connection::authorise(grpc::ClientContext& context) const {
  // Call credentials would need TLS, which loopback does without.
  if (!token_.empty()) context.AddMetadata("authorization", "Bearer " + token_);
}

}  // namespace suavity::proto
