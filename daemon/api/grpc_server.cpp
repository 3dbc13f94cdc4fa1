#include "daemon/api/grpc_server.h"

#include <fmt/format.h>
#include <grpc/grpc_security.h>
#include <grpcpp/alarm.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/impl/codegen/server_callback_handlers.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include "daemon/api/preflight.h"
#include "daemon/support/text.h"
#include "daemon/tls/refusals.h"
#include "proto/rules.h"
#include "proto/slow_commits.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using Reactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

/// On the wire every kind of call is a two-way stream of bytes, so this one reactor carries them
/// all. gRPC keeps it until Finish() has been called, which the Call does last.
class GrpcTransport final : public Reactor, public Transport {
 public:
  static Reactor* start(Api& api, std::string_view path, grpc::CallbackServerContext& context) {
    Credentials credentials{.local = context.peer().starts_with("unix:")};
    const auto& metadata = context.client_metadata();
    if (const auto header = metadata.find("authorization"); header != metadata.end()) {
      credentials.authorization.assign(header->second.data(), header->second.size());
    }
    const auto transport = std::make_shared<GrpcTransport>(context);
    transport->self_ = transport;
    transport->call_ = api.open(path, credentials, transport);
    transport->call_->start();
    return transport.get();
  }

  explicit GrpcTransport(grpc::CallbackServerContext& context) : context_(&context) {}

  void read() override { StartRead(&request_); }

  void write(std::string message) override {
    const grpc::Slice slice(message);
    response_ = grpc::ByteBuffer(&slice, 1);
    writing_ = true;
    StartWrite(&response_);
  }

  void finish(const Status& status) override {
    // The status would wait behind the message for as long as the client does not read.
    if (writing_) {
      patience_.emplace().Set(std::chrono::system_clock::now() + 2s,
                              [weak = std::weak_ptr(self_)](bool expired) {
                                if (const auto self = weak.lock(); self && expired) self->abort();
                              });
    }
    Finish(grpc::Status(static_cast<grpc::StatusCode>(status.code), status.message));
  }

 private:
  void OnReadDone(bool ok) override {
    if (!ok) return call_->received_all();
    std::vector<grpc::Slice> slices;
    if (!request_.Dump(&slices).ok()) {
      return call_->cancel({Code::kInvalidArgument, "the request cannot be read"});
    }
    std::string bytes;
    bytes.reserve(request_.Length());
    for (const grpc::Slice& slice : slices) {
      bytes.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
    }
    request_.Clear();
    call_->received(std::move(bytes), Call::Where::kHere);
  }

  void OnWriteDone(bool ok) override {
    response_.Clear();
    writing_ = false;
    ok ? call_->sent(Call::Where::kHere) : call_->cancel();
  }

  void OnCancel() override { call_->cancel(); }

  void OnDone() override {
    const auto last = std::move(self_);
    const std::lock_guard lock(context_mutex_);
    context_ = nullptr;
  }

  void abort() {
    const std::lock_guard lock(context_mutex_);
    if (context_ != nullptr) context_->TryCancel();
  }

  // gRPC may call OnDone() from within TryCancel().
  std::recursive_mutex context_mutex_;
  grpc::CallbackServerContext* context_;
  std::optional<grpc::Alarm> patience_;
  std::shared_ptr<GrpcTransport> self_;
  std::shared_ptr<Call> call_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer response_;
  std::atomic<bool> writing_ = false;
};

/// Does what a generated service does. Reflection would not list a generic one.
class RawService final : public grpc::Service {
 public:
  /// `path` must outlive the server.
  void add(Api& api, const std::string& path, std::chrono::milliseconds commit_interval) {
    const bool tells_interval =
        commit_interval > proto::kUsualCommitInterval && path.ends_with("/PublishReadings");
    AddMethod(new grpc::internal::RpcServiceMethod(
        path.c_str(), grpc::internal::RpcMethod::BIDI_STREAMING, nullptr));
    MarkMethodRawCallback(
        count_++, new grpc::internal::CallbackBidiHandler<grpc::ByteBuffer, grpc::ByteBuffer>(
                      [=, &api, &path](grpc::CallbackServerContext* context) {
                        if (tells_interval) {
                          context->AddInitialMetadata(proto::kCommitIntervalHeader,
                                                      std::to_string(commit_interval.count()));
                        }
                        return GrpcTransport::start(api, path, *context);
                      }));
  }

 private:
  int count_ = 0;
};

/// Gives each new connection the latest certificate, and leaves the open ones alone. Only gRPC's C
/// interface can be handed one that has been checked.
class RenewedCredentials final : public grpc::ServerCredentials {
 public:
  explicit RenewedCredentials(const Certificates& certificates) : certificates_(certificates) {}

  void SetAuthMetadataProcessor(const std::shared_ptr<grpc::AuthMetadataProcessor>&) override {}

 private:
  int AddPortToServer(const std::string& address, grpc_server* server) override {
    const bool mutual = !certificates_.current()->client_ca.empty();
    if (mutual) log_grpc_refusals();
    grpc_server_credentials* credentials = grpc_ssl_server_credentials_create_with_options(
        grpc_ssl_server_credentials_create_options_using_config_fetcher(
            mutual ? GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY
                   : GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE,
            fetch, this));
    const int port = grpc_server_add_http2_port(server, address.c_str(), credentials);
    grpc_server_credentials_release(credentials);
    return port;
  }

  static grpc_ssl_certificate_config_reload_status fetch(
      void* data, grpc_ssl_server_certificate_config** config) {
    auto& self = *static_cast<RenewedCredentials*>(data);
    const std::lock_guard lock(self.mutex_);
    const auto files = self.certificates_.current();
    if (std::exchange(self.given_, files) == files)
      return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    const grpc_ssl_pem_key_cert_pair pair{files->key.c_str(), files->cert.c_str()};
    // gRPC aborts without authorities, even where it asks no client for a certificate.
    const std::string& authorities = files->client_ca.empty() ? files->cert : files->client_ca;
    *config = grpc_ssl_server_certificate_config_create(authorities.c_str(), &pair, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  const Certificates& certificates_;
  std::mutex mutex_;
  std::shared_ptr<const TlsFiles> given_;
};

void set_limits(grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(proto::kMaxMessageBytes);
  // gRPC checks a message's size only after inflating it.
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
  // Otherwise a second daemon could share the port unnoticed.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS,
                             static_cast<int>(proto::kMinKeepaliveInterval.count() / 2));
  // Frees the calls of clients that have vanished.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 60'000);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 60'000);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, 20'000);
  // To size its window, gRPC would answer each live reading with a ping.
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  // Only reflection takes a thread for each call.
  builder.SetResourceQuota(grpc::ResourceQuota("suavityd").Resize(512 << 20).SetMaxThreads(16));
}

}  // namespace

struct GrpcServer::Parts {
  std::map<std::string, RawService> services;
  std::filesystem::path socket;
  /// It must outlive the server, which calls it.
  std::shared_ptr<grpc::ServerCredentials> credentials;
  std::unique_ptr<grpc::Server> server;
  std::optional<bool> serving;
};

GrpcServer::GrpcServer(Api& api, const Config& config, const Certificates& certificates,
                       bool serving)
    : address_(config.listen), parts_(std::make_unique<Parts>()) {
  grpc::EnableDefaultHealthCheckService(true);
  grpc::reflection::InitProtoReflectionServerBuilderPlugin();
  grpc::ServerBuilder builder;
  set_limits(builder);
  for (const auto& [path, method] : api.methods()) {
    parts_->services[path.substr(1, path.rfind('/') - 1)].add(api, path,
                                                              config.store.commit_interval);
  }
  for (auto& [name, service] : parts_->services) builder.RegisterService(&service);

  check_can_listen(address_);
  parts_->credentials = certificates.current() ? std::make_shared<RenewedCredentials>(certificates)
                                               : grpc::InsecureServerCredentials();
  builder.AddListeningPort(address_.to_string(), parts_->credentials, &address_.port);
  if (prepare_admin_socket(config.admin_socket())) {
    parts_->socket = config.admin_socket();
    builder.AddListeningPort("unix:" + parts_->socket.string(), grpc::InsecureServerCredentials());
  }
  parts_->server = builder.BuildAndStart();
  if (!parts_->server) {
    throw std::runtime_error(fmt::format("cannot listen on {}", config.listen.to_string()));
  }
  set_serving(serving);
}

GrpcServer::~GrpcServer() {
  parts_->server->Shutdown(std::chrono::system_clock::now() + 200ms);
  std::error_code ignored;
  std::filesystem::remove(parts_->socket, ignored);
}

void GrpcServer::set_serving(bool serving) {
  if (std::exchange(parts_->serving, serving) == serving) return;
  grpc::HealthCheckServiceInterface& health = *parts_->server->GetHealthCheckService();
  health.SetServingStatus("", serving);
  for (const auto& [name, service] : parts_->services) health.SetServingStatus(name, serving);
}

}  // namespace suavity::daemon
