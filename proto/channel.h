#pragma once

#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// Declared here so that code which only handles the options compiles without gRPC's headers.
namespace grpc {
class Channel;
class ClientContext;
}  // namespace grpc

namespace suavity::proto {

inline constexpr int kDefaultPort = 7440;
inline constexpr std::size_t kMaxServers = 16;
/// A server that does not complete a connection in this time counts as down.
inline constexpr std::chrono::seconds kConnectTimeout{4};
/// A connection is pinged this often, and counts as broken if the answer takes as long again.
inline constexpr std::chrono::seconds kKeepaliveInterval{5};

/// How a client proves who it is, and checks the daemon. The fields are named like the element's
/// properties and the command line's options, and an empty path means none.
struct Credentials {
  /// PEM file of the authorities that may vouch for the daemon. It turns TLS on.
  std::string tls_ca;
  /// PEM files for mutual TLS. Without `tls_ca`, the system's authorities are trusted.
  std::string tls_cert;
  std::string tls_key;
  /// A file that holds a token and nothing else.
  std::string token_file;
  /// Lets the token go to another computer without TLS.
  bool insecure = false;
  auto operator<=>(const Credentials&) const = default;
};

/// Splits "HOST:PORT,HOST:PORT". Each may also be HOST (port 7440), [IPV6]:PORT or unix:PATH.
/// Throws std::invalid_argument.
std::vector<std::string> parse_servers(std::string_view list);

/// Reads the files once, to find at the start what would make every connection fail.
/// Throws std::invalid_argument naming the file or setting, never a secret.
void check(const std::vector<std::string>& servers, const Credentials& credentials);

/// One line for each of the client's own certificates that is invalid, or soon will be.
std::vector<std::string> certificate_warnings(const Credentials& credentials);

/// Whether gRPC's words for a failed call may stand for a certificate that one side refused.
bool may_be_tls_fault(const Credentials& credentials, std::string_view cause);
/// Which certificate is at fault and why, if one is. It connects, and may block for a second.
std::optional<std::string> explain_tls_fault(const std::string& server,
                                             const Credentials& credentials);

/// A channel to one daemon. It connects at the first call, and never through a proxy.
///
/// To fail over or to reconnect, make a new one: it shares no back-off with earlier ones, and
/// picks up renewed certificates and tokens.
class Connection {
 public:
  /// `server` is one of parse_servers(). Throws as check() does.
  Connection(const std::string& server, const Credentials& credentials);

  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }
  /// Adds the token, if there is one. Call it for every call.
  void authorise(grpc::ClientContext& context) const;

 private:
  std::shared_ptr<grpc::Channel> channel_;
  std::string token_;
};

}  // namespace suavity::proto
