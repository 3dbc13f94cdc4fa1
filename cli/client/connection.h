#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "cli/arguments/command.h"
#include "proto/channel.h"

namespace google::protobuf {
class MessageLite;
}

namespace suavity::cli {

inline constexpr const char* kDefaultServer = "127.0.0.1:7440";

struct ConnectionOptions {
  /// As the user gave it, or empty. A Client then takes kDefaultServer.
  std::string server;
  proto::Credentials credentials;
};

/// Adds --server, --token-file, --tls-ca, --tls-cert, --tls-key and --insecure.
void add_connection_options(Command command, ConnectionOptions& options);

/// A failed call, with a message that names the daemon, the cause and the way out.
class CallError : public std::runtime_error {
 public:
  enum class Kind {
    /// Another daemon, or the same one later, may answer.
    kUnavailable,
    /// A cursor is too old, or from another store.
    kOutOfRange,
    kNotFound,
    kOther,
  };

  CallError(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}
  Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

/// Calls the first daemon that answers. Methods are named like "SourceService/ListSources", so
/// that no subcommand needs gRPC's headers. Failures throw CallError.
class Client {
 public:
  using Message = google::protobuf::MessageLite;

  /// Throws UsageError for an address or credentials that cannot work.
  explicit Client(const ConnectionOptions& options);

  template <typename Response>
  Response call(std::string_view method, const Message& request) {
    Response response;
    stream(method, request, response, [] { return true; });
    return response;
  }

  /// Reads each answer into `response` and calls `on_response`, until that returns false or the
  /// stream ends. A daemon that says nothing for `patience` counts as unavailable. Another daemon
  /// is tried only before the first answer.
  void stream(std::string_view method, const Message& request, Message& response,
              const std::function<bool()>& on_response,
              std::chrono::seconds patience = std::chrono::seconds(60));

  /// As stream(), for a watch: when that breaks, says so on stderr and sends `request` again until
  /// a daemon answers. So `on_response` must keep the request's cursor up to date.
  /// SIGINT and SIGTERM, the usual ways to end a watch, exit with kExitSuccess from then on.
  void follow(std::string_view method, const Message& request, Message& response,
              const std::function<bool()>& on_response);

 private:
  std::vector<std::string> servers_;
  proto::Credentials credentials_;
  std::size_t current_ = 0;
  std::optional<proto::Connection> connection_;
};

}  // namespace suavity::cli
