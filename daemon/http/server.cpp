#include "daemon/http/server.h"

#include <fmt/core.h>
#include <poll.h>
#include <pthread.h>

#include <future>
#include <optional>
#include <thread>
#include <unordered_map>

#include "daemon/http/acceptor.h"
#include "daemon/http/bridge.h"
#include "daemon/http/files.h"
#include "daemon/http/guard.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kMaxBodyBytes = 256 << 10;
/// Beside those that stream, which max_watches bounds.
constexpr std::size_t kMaxConnections = 1000;
/// For a client to send a request, and again to take the response.
constexpr std::chrono::seconds kClientTimeout{30};

constexpr std::pair<const char*, const char*> kCommonHeaders[] = {
    {"Cache-Control", "no-store"},
    // libsoup 3.2 never frees a connection that its client closes between two requests.
    {"Connection", "close"},
    {"Content-Security-Policy",
     "default-src 'self'; media-src blob:; base-uri 'none'; form-action 'none'; "
     "frame-ancestors 'none'"},
    {"Referrer-Policy", "same-origin"},
    {"Vary", "Origin"},
    {"X-Content-Type-Options", "nosniff"},
};

constexpr std::pair<const char*, const char*> kPreflightHeaders[] = {
    {"Access-Control-Allow-Methods", "GET, POST"},
    {"Access-Control-Allow-Headers",
     "Authorization, Content-Type, Connect-Protocol-Version, Connect-Timeout-Ms, Grpc-Timeout, "
     "X-Grpc-Web, X-User-Agent"},
    {"Access-Control-Max-Age", "600"},
};

void set_header(SoupServerMessage* message, const char* name, const char* value) {
  soup_message_headers_replace(soup_server_message_get_response_headers(message), name, value);
}

void refuse_body(SoupServerMessage* message) {
  respond(message, {Code::kResourceExhausted, "the request is larger than the limit of 256 KiB"},
          SOUP_STATUS_REQUEST_ENTITY_TOO_LARGE);
}

/// One request and its response. libsoup begins one as soon as a connection is open.
struct Exchange {
  Owned<GSocket> socket;
  SteadyClock::time_point deadline = SteadyClock::now() + kClientTimeout;
  std::string body{};
  std::shared_ptr<Bridge> bridge{};

  ~Exchange() {
    if (bridge) bridge->detach();
  }

  /// libsoup then meets the end of the connection, and cleans up in its own way.
  void hang_up() const { g_socket_shutdown(socket.get(), TRUE, TRUE, nullptr); }

  [[nodiscard]] bool client_has_gone() const {
    pollfd status{g_socket_get_fd(socket.get()), POLLRDHUP, 0};
    return poll(&status, 1, 0) > 0;
  }
};

/// Lives on the HTTP thread.
class Router {
 public:
  Router(Context& context, const Certificates& certificates, const MetricsSource& metrics,
         std::shared_ptr<Loop> loop)
      : context_(context),
        metrics_(metrics),
        loop_(std::move(loop)),
        server_(soup_server_new("server-header", "suavityd", nullptr)),
        acceptor_(server_.get(), context.config.tls, certificates, context.health),
        guard_(context.config, acceptor_) {
    g_signal_connect(server_.get(), "request-started", G_CALLBACK(on_started), this);
    g_signal_connect(server_.get(), "request-finished", G_CALLBACK(on_ended), this);
    g_signal_connect(server_.get(), "request-aborted", G_CALLBACK(on_ended), this);
    soup_server_add_handler(server_.get(), nullptr, on_request, this, nullptr);
  }
  Router(const Router&) = delete;
  Router& operator=(const Router&) = delete;

  ~Router() {
    acceptor_.stop();
    // Let the last words of the streams go out, and every exchange end by itself.
    for (const auto& [message, exchange] : exchanges_) {
      g_socket_shutdown(exchange.socket.get(), TRUE, FALSE, nullptr);
    }
    const auto limit = SteadyClock::now() + std::chrono::seconds(1);
    while (SteadyClock::now() < limit && g_main_context_iteration(loop_->context(), FALSE)) {
    }
    soup_server_disconnect(server_.get());
    while (g_main_context_iteration(loop_->context(), FALSE)) {
    }
    while (!exchanges_.empty()) forget(exchanges_.begin()->first);
  }

  /// Returns the address with its real port.
  Address listen(const Address& address) { return acceptor_.listen(address); }

  /// libsoup has no time limits, and does not watch a connection while its response waits.
  void sweep() {
    acceptor_.renew();
    const auto now = SteadyClock::now();
    for (auto& [message, exchange] : exchanges_) {
      if (exchange.bridge && exchange.bridge->in_call()) {
        exchange.deadline = now + kClientTimeout;
        if (exchange.bridge->streams() && exchange.client_has_gone()) exchange.bridge->cancel();
      } else if (now > exchange.deadline) {
        exchange.hang_up();
      }
    }
  }

 private:
  static void on_started(SoupServer*, SoupServerMessage* message, Router* self) {
    GSocket* socket = Acceptor::socket_of(message);
    Exchange& exchange = self->exchanges_[message];
    exchange.socket.reset(G_SOCKET(g_object_ref(socket)));
    if (self->exchanges_.size() > kMaxConnections + self->context_.api.watch_count()) {
      exchange.hang_up();
    }
    soup_message_body_set_accumulate(soup_server_message_get_request_body(message), FALSE);
    g_object_weak_ref(G_OBJECT(message), on_freed, self);
    g_signal_connect(message, "got-headers", G_CALLBACK(on_headers), self);
    g_signal_connect(message, "got-chunk", G_CALLBACK(on_chunk), self);
    g_signal_connect(message, "got-body", G_CALLBACK(on_body), nullptr);
    g_signal_connect(message, "wrote-chunk", G_CALLBACK(on_wrote_chunk), self);
  }

  static void on_ended(SoupServer*, SoupServerMessage* message, Router* self) {
    self->forget(message);
  }

  // libsoup signals no end for a connection that closes before its request.
  static void on_freed(gpointer self, GObject* message) {
    static_cast<Router*>(self)->exchanges_.erase(reinterpret_cast<SoupServerMessage*>(message));
  }

  void forget(SoupServerMessage* message) {
    const auto node = exchanges_.extract(message);
    if (!node) return;
    g_signal_handlers_disconnect_by_data(message, this);
    g_object_weak_unref(G_OBJECT(message), on_freed, this);
  }

  // A status that is set here or in on_chunk() keeps libsoup from calling on_request().
  static void on_headers(SoupServerMessage* message, Router* self) {
    for (const auto& [name, value] : kCommonHeaders) set_header(message, name, value);
    try {
      const std::string origin(header(message, "Origin"));
      self->guard_.check_host(header(message, "Host"));
      if (self->guard_.check_origin(origin, header(message, "Host"))) {
        set_header(message, "Access-Control-Allow-Origin", origin.c_str());
      }
    } catch (const Error& error) {
      respond(message, error.status());
      return;
    }
    if (soup_message_headers_get_content_length(soup_server_message_get_request_headers(message)) >
        static_cast<goffset>(kMaxBodyBytes)) {
      refuse_body(message);
    }
  }

  static void on_chunk(SoupServerMessage* message, GBytes* chunk, Router* self) {
    if (soup_server_message_get_status(message) >= SOUP_STATUS_OK) return;
    std::string& body = self->exchanges_[message].body;
    gsize size = 0;
    const auto* data = static_cast<const char*>(g_bytes_get_data(chunk, &size));
    if (body.append(data, size).size() > kMaxBodyBytes) refuse_body(message);
  }

  // An interim "100 Continue" takes the response's headers with it.
  static void on_body(SoupServerMessage* message, gpointer) {
    set_header(message, "Connection", "close");
  }

  static void on_wrote_chunk(SoupServerMessage* message, guint, Router* self) {
    if (const auto& bridge = self->exchanges_[message].bridge) bridge->wrote_chunk();
  }

  static void on_request(SoupServer*, SoupServerMessage* message, const char* path, GHashTable*,
                         gpointer self) {
    try {
      static_cast<Router*>(self)->route(message, path);
    } catch (const Error& error) {
      respond(message, error.status());
    } catch (const std::exception& error) {
      respond(message, {Code::kInternal, error.what()});
    }
  }

  void route(SoupServerMessage* message, std::string_view path) {
    Exchange& exchange = exchanges_[message];
    exchange.deadline = SteadyClock::now() + kClientTimeout;
    const std::string_view method = soup_server_message_get_method(message);
    // libsoup would apply it to any response, with a copy for each of any number of ranges.
    const std::string range(header(message, "Range"));
    soup_message_headers_remove(soup_server_message_get_request_headers(message), "Range");
    const bool is_call = path.starts_with("/suavity.");
    if (method == "OPTIONS") {
      for (const auto& [name, value] : kPreflightHeaders) set_header(message, name, value);
      soup_server_message_set_status(message, SOUP_STATUS_NO_CONTENT, nullptr);
    } else if (is_call ? method != "POST" : method != "GET" && method != "HEAD") {
      set_header(message, "Allow", is_call ? "POST" : "GET, HEAD");
      respond(message,
              {Code::kUnimplemented,
               fmt::format("use {} for {}", is_call ? "POST" : "GET", quote(path))},
              SOUP_STATUS_METHOD_NOT_ALLOWED);
    } else if (is_call) {
      exchange.bridge = std::make_shared<Bridge>(loop_, message);
      exchange.bridge->start(context_.api, path, std::move(exchange.body));
    } else if (path == "/metrics") {
      context_.api.authorise({std::string(header(message, "Authorization"))}, Role::kRead);
      respond(message, SOUP_STATUS_OK, "text/plain; version=0.0.4; charset=utf-8", metrics_());
    } else {
      serve_file(message, path, method == "GET" ? range : "");
    }
  }

  Context& context_;
  const MetricsSource& metrics_;
  const std::shared_ptr<Loop> loop_;
  std::unordered_map<SoupServerMessage*, Exchange> exchanges_;
  const Owned<SoupServer> server_;
  Acceptor acceptor_;
  Guard guard_;
};

class HttpServer final : public Module {
 public:
  HttpServer(Context& context, const Certificates& certificates, MetricsSource metrics)
      : context_(context), certificates_(certificates), metrics_(std::move(metrics)) {}
  ~HttpServer() override { HttpServer::stop(); }

  void start() override {
    std::promise<Address> listening;
    std::future<Address> address = listening.get_future();
    thread_ = std::thread(&HttpServer::run, this, std::move(listening));
    pthread_setname_np(thread_.native_handle(), "http");
    context_.announcements.push_back("http on " + address.get().to_string());
  }

  void tick() override {
    loop_->post([this] { router_->sweep(); });
  }

  void stop() override {
    loop_->quit();
    if (thread_.joinable()) thread_.join();
  }

 private:
  void run(std::promise<Address> listening) {
    g_main_context_push_thread_default(loop_->context());
    try {
      listening.set_value(
          router_.emplace(context_, certificates_, metrics_, loop_).listen(context_.config.http));
    } catch (...) {
      router_.reset();
      listening.set_exception(std::current_exception());
    }
    if (router_) loop_->run();
    router_.reset();
    g_main_context_pop_thread_default(loop_->context());
  }

  Context& context_;
  const Certificates& certificates_;
  const MetricsSource metrics_;
  const std::shared_ptr<Loop> loop_ = std::make_shared<Loop>();
  std::optional<Router> router_;
  std::thread thread_;
};

}  // namespace

std::unique_ptr<Module> make_http_server(Context& context, const Certificates& certificates,
                                         MetricsSource metrics) {
  return std::make_unique<HttpServer>(context, certificates, std::move(metrics));
}

}  // namespace suavity::daemon
