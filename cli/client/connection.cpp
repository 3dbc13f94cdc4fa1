#include "cli/client/connection.h"

#include <fmt/core.h>
#include <google/protobuf/message_lite.h>
#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <memory>
#include <thread>

#include "cli/print/output.h"
#include "proto/rules.h"

namespace suavity::cli {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

constexpr milliseconds kFirstRetry{100};
constexpr milliseconds kSlowestRetry{2000};

/// One call with a single request. gRPC's blocking interface cannot limit the wait for an answer.
class Call {
 public:
  Call(const proto::Connection& connection, std::string_view method, seconds patience)
      : patience_(patience) {
    connection.authorise(context_);
    stream_ = grpc::GenericStub(connection.channel())
                  .PrepareCall(&context_, fmt::format("/suavity.v1.{}", method), &queue_);
  }
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() {
    context_.TryCancel();
    stream_.reset();
    queue_.Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_.Next(&tag, &ok);) {
    }
  }

  void send(const Client::Message& request) {
    stream_->StartCall(this);
    if (!await()) return;
    const grpc::Slice bytes(request.SerializeAsString());
    const grpc::ByteBuffer buffer(&bytes, 1);
    stream_->WriteLast(buffer, {}, this);
    await();
  }

  /// False when no more will come; finish() then says why.
  bool receive(Client::Message& response) {
    grpc::ByteBuffer buffer;
    stream_->Read(&buffer, this);
    if (!await()) return false;
    grpc::Slice bytes;
    if (buffer.DumpToSingleSlice(&bytes).ok() &&
        response.ParseFromArray(bytes.begin(), static_cast<int>(bytes.size()))) {
      return true;
    }
    give_up({grpc::INTERNAL, "its answer cannot be read"});
    return false;
  }

  grpc::Status finish() {
    grpc::Status status;
    if (own_status_.ok()) {
      stream_->Finish(&status, this);
      await();
    }
    return own_status_.ok() ? status : own_status_;
  }

 private:
  bool await() {
    void* tag = nullptr;
    bool ok = false;
    const auto deadline = std::chrono::system_clock::now() + patience_;
    if (queue_.AsyncNext(&tag, &ok, deadline) == grpc::CompletionQueue::GOT_EVENT) return ok;
    give_up({grpc::UNAVAILABLE, fmt::format("no answer for {} s", patience_.count())});
    queue_.Next(&tag, &ok);
    return false;
  }

  void give_up(const grpc::Status& status) {
    own_status_ = status;
    context_.TryCancel();
  }

  seconds patience_;
  grpc::CompletionQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream_;
  grpc::Status own_status_;
};

/// gRPC puts the cause of a failed connection last, after much that users need not see.
std::string brief(const std::string& cause) {
  if (!cause.starts_with("failed to connect")) return cause;
  const std::size_t last = cause.rfind(": ");
  return last == std::string::npos ? cause : cause.substr(last + 2);
}

CallError error_for(const std::string& server, const proto::Credentials& credentials,
                    const grpc::Status& status, bool answered) {
  using Kind = CallError::Kind;
  const std::string& cause = status.error_message();
  const std::string plain = fmt::format("{}: {}", server, cause);
  switch (status.error_code()) {
    case grpc::UNAVAILABLE:
    case grpc::CANCELLED:
      if (answered) return {Kind::kUnavailable, fmt::format("lost {} ({})", server, cause)};
      if (const auto fault = proto::may_be_tls_fault(credentials, cause)
                                 ? proto::explain_tls_fault(server, credentials)
                                 : std::nullopt) {
        return {Kind::kUnavailable, fmt::format("cannot reach suavityd at {}: {}", server, *fault)};
      }
      return {Kind::kUnavailable,
              fmt::format("cannot reach suavityd at {} ({}); check that it runs, and --server{}",
                          server, brief(cause),
                          cause.find("refused") == std::string::npos ? " and --tls-ca" : "")};
    case grpc::UNAUTHENTICATED:
      return {Kind::kOther, plain + " (see --token-file)"};
    case grpc::UNIMPLEMENTED:
      return {Kind::kOther, fmt::format("{} is not a suavityd, or too old a one for this", server)};
    case grpc::OUT_OF_RANGE:
      return {Kind::kOutOfRange, plain};
    case grpc::NOT_FOUND:
      return {Kind::kNotFound, plain};
    default:
      return {Kind::kOther, plain};
  }
}

}  // namespace

void add_connection_options(Command command, ConnectionOptions& options) {
  const char* heading = "Connection";
  proto::Credentials& credentials = options.credentials;
  command
      .option("--server", "HOST:PORT", options.server,
              "The daemon; several, with commas between, for failover")
      .shown_default(kDefaultServer)
      .environment("SUAVITY_SERVER")
      .group(heading);
  command.option("--token-file", "FILE", credentials.token_file, "A file that holds a token")
      .environment("SUAVITY_TOKEN_FILE")
      .group(heading);
  command.option("--tls-ca", "FILE", credentials.tls_ca, "Use TLS, and trust these authorities")
      .environment("SUAVITY_TLS_CA")
      .group(heading);
  command.option("--tls-cert", "FILE", credentials.tls_cert, "This client's certificate")
      .group(heading);
  command.option("--tls-key", "FILE", credentials.tls_key, "The certificate's private key")
      .group(heading);
  command.flag("--insecure", credentials.insecure, "Send the token to another computer without TLS")
      .group(heading);
}

Client::Client(const ConnectionOptions& options) : credentials_(options.credentials) {
  try {
    servers_ = proto::parse_servers(options.server.empty() ? kDefaultServer : options.server);
    proto::check(servers_, credentials_);
  } catch (const std::invalid_argument& error) {
    throw UsageError(error.what());
  }
}

void Client::stream(std::string_view method, const Message& request, Message& response,
                    const std::function<bool()>& on_response, seconds patience) {
  std::string failures;
  for (std::size_t tried = 0; tried < servers_.size(); ++tried) {
    const std::string& server = servers_[current_];
    if (!connection_) connection_.emplace(server, credentials_);
    Call call(*connection_, method, patience);
    call.send(request);
    bool answered = false;
    while (call.receive(response)) {
      answered = true;
      if (!on_response()) return;
    }
    const grpc::Status status = call.finish();
    if (status.ok()) return;

    const CallError error = error_for(server, credentials_, status, answered);
    if (error.kind() != CallError::Kind::kUnavailable) throw CallError(error);
    connection_.reset();
    current_ = (current_ + 1) % servers_.size();
    failures.append(failures.empty() ? "" : "; ").append(error.what());
    if (answered) break;
  }
  throw CallError(CallError::Kind::kUnavailable, failures);
}

void Client::follow(std::string_view method, const Message& request, Message& response,
                    const std::function<bool()>& on_response) {
  for (const int number : {SIGINT, SIGTERM}) std::signal(number, [](int) { _exit(kExitSuccess); });

  bool wanted = true;
  bool broken = false;
  milliseconds pause = kFirstRetry;
  const auto on_answer = [&] {
    if (std::exchange(broken, false)) print_message("connected to " + servers_[current_]);
    pause = kFirstRetry;
    return wanted = on_response();
  };
  while (true) {
    try {
      stream(method, request, response, on_answer, 3 * proto::kWatchProgressInterval);
    } catch (const CallError& error) {
      if (error.kind() != CallError::Kind::kUnavailable) throw;
      if (!std::exchange(broken, true))
        print_message(fmt::format("{}; trying again", error.what()));
    }
    if (!wanted) return;
    std::this_thread::sleep_for(pause);
    pause = std::min(2 * pause, kSlowestRetry);
  }
}

}  // namespace suavity::cli
