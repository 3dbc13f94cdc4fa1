#pragma once

#include <condition_variable>
#include <map>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "daemon/api/call.h"
#include "daemon/config/config.h"
#include "daemon/log/log.h"

namespace suavity::daemon {

/// What a caller shows.
struct Credentials {
  /// The value of its "authorization" header. Empty if it has none.
  std::string authorization{};
  /// It came through the socket in the data folder, whose permissions make it an admin.
  bool local = false;
};

/// Throws Error if the bytes are not such a message.
template <typename Message>
Message parse_request(const std::string& bytes) {
  Message message;
  if (!message.ParseFromString(bytes)) {
    throw Error(Code::kInvalidArgument, "the request is not a valid " + message.GetTypeName());
  }
  return message;
}

/// Every method of every service, by its path ("/suavity.v1.SourceService/GetSource"). All
/// transports enter here, so that tokens, roles and limits are enforced in one place, and no method
/// can be added without a role.
class Api {
 public:
  enum class Shape { kUnary, kServerStream, kTwoWayStream };
  using HandlerFactory = std::function<std::unique_ptr<Handler>(Call&)>;
  /// Throws Error for credentials that are not valid.
  using Authenticator = std::function<Caller(const Credentials&)>;

  struct Method {
    /// An admin may call it too.
    Role role;
    Shape shape;
    HandlerFactory make_handler;
    bool needs_ready = true;
    /// False lets the local socket call it all the same.
    bool local_needs_ready = true;
  };

  Api(const LimitsConfig& limits, const Log& log) : limits_(limits), log_(log) {}
  ~Api() { stop(); }

  // Before any call.

  /// A unary method that only reads. `serve` is Response(const Caller&, const Request&); it runs on
  /// one of several threads, and may block briefly and throw Error.
  template <typename Request, typename Serve>
  Method& query(std::string path, Role role, Serve serve) {
    return unary(std::move(path), role, queries_, typed<Request>(std::move(serve)));
  }

  /// The same for one that waits for Log::commit(). It has other threads, so that reads go on while
  /// nothing can be stored.
  template <typename Request, typename Serve>
  Method& command(std::string path, Role role, Serve serve) {
    return unary(std::move(path), role, commands_, typed<Request>(std::move(serve)));
  }

  Method& stream(std::string path, Role role, HandlerFactory make_handler,
                 Shape shape = Shape::kServerStream);

  void set_authenticator(Authenticator authenticator) { authenticate_ = std::move(authenticator); }

  // From any thread.

  [[nodiscard]] const std::map<std::string, Method, std::less<>>& methods() const {
    return methods_;
  }

  /// Follow it with Call::start(). A refusal, too, goes to Transport::finish().
  std::shared_ptr<Call> open(std::string_view path, const Credentials& credentials,
                             std::shared_ptr<Transport> transport);

  /// For what is served outside any method. Throws Error as a method with that role would.
  Caller authorise(const Credentials& credentials, Role role) const;

  [[nodiscard]] bool needs_tokens() const;

  /// Ends the streams whose caller is picked.
  void cancel_if(const std::function<bool(const Caller&)>& pick, const Status& status);

  [[nodiscard]] std::size_t call_count() const;
  /// Of the calls that stream to the client.
  [[nodiscard]] std::size_t watch_count() const;
  /// Calls refused for their token or role.
  [[nodiscard]] std::int64_t denial_count() const { return denial_count_; }

  // From the main thread.

  void tick();
  /// Ends all calls and refuses new ones.
  void close();
  /// Ends the threads. The transports must have stopped.
  void stop();

 private:
  using Unary = std::function<std::string(const Caller&, const std::string&)>;

  template <typename Request, typename Serve>
  static Unary typed(Serve serve) {
    return [serve = std::move(serve)](const Caller& caller, const std::string& bytes) {
      auto response = serve(caller, parse_request<Request>(bytes));
      // A method may serialise its response itself.
      if constexpr (std::is_same_v<decltype(response), std::string>) {
        return response;
      } else {
        return response.SerializeAsString();
      }
    };
  }

  Method& unary(std::string path, Role role, Workers& workers, Unary serve);
  void admit(const std::shared_ptr<Call>& call, const Method& method,
             const Credentials& credentials);
  [[nodiscard]] std::vector<std::shared_ptr<Call>> open_calls() const;

  const LimitsConfig limits_;
  const Log& log_;
  std::map<std::string, Method, std::less<>> methods_;
  Authenticator authenticate_;
  mutable std::atomic<std::int64_t> denial_count_ = 0;

  mutable std::mutex mutex_;
  std::condition_variable call_ended_;
  std::unordered_map<const Call*, std::shared_ptr<Call>> calls_;
  std::size_t watch_count_ = 0;
  bool closed_ = false;

  Workers strands_{"calls",
                   static_cast<int>(std::max(2U, std::thread::hardware_concurrency() / 2))};
  Workers queries_{"queries", 4};
  Workers commands_{"commands", 4};
};

}  // namespace suavity::daemon
