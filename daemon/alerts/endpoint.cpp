#include "daemon/alerts/endpoint.h"

#include <fmt/core.h>
#include <libsoup/soup.h>

#include "common/user_files.h"
#include "daemon/support/glib.h"
#include "daemon/tls/refusals.h"
#include "suavity-version.h"

namespace suavity::daemon {
namespace {

constexpr guint kTimeoutSeconds = 10;

/// Keeps what libsoup leaves to be done later out of the default context, which nobody runs.
class OwnMainContext {
 public:
  OwnMainContext() { g_main_context_push_thread_default(context_.get()); }
  OwnMainContext(const OwnMainContext&) = delete;
  OwnMainContext& operator=(const OwnMainContext&) = delete;
  ~OwnMainContext() {
    while (g_main_context_iteration(context_.get(), FALSE)) {
    }
    g_main_context_pop_thread_default(context_.get());
  }

 private:
  const Owned<GMainContext> context_{g_main_context_new()};
};

Owned<GTlsDatabase> read_authorities(const std::string& path, Failure& failure) {
  const Owned<GTlsCertificate> readable(
      g_tls_certificate_new_from_file(path.c_str(), failure.out()));
  if (!readable) return nullptr;
  return Owned<GTlsDatabase>(
      g_tls_file_database_new(std::filesystem::absolute(path).c_str(), failure.out()));
}

/// What the handlers of one call's TLS share.
struct Handshake {
  GCancellable* cancellable;
  /// Why the receiver's certificate was refused, if it was.
  std::string refusal{};
};

gboolean on_bad_certificate(SoupMessage*, GTlsCertificate* certificate, GTlsCertificateFlags errors,
                            Handshake* handshake) {
  handshake->refusal = describe_refusal(certificate, errors);
  return FALSE;
}

/// GLib resumes any session that this process has had with the host, under whichever authorities,
/// and then refuses no certificate. It still notes what is wrong with it.
void on_network_event(SoupMessage* message, GSocketClientEvent event, GIOStream* stream,
                      Handshake* handshake) {
  if (event != G_SOCKET_CLIENT_TLS_HANDSHAKED) return;
  GTlsConnection* connection = G_TLS_CONNECTION(stream);
  const GTlsCertificateFlags errors = g_tls_connection_get_peer_certificate_errors(connection);
  if (errors == 0) return;
  on_bad_certificate(message, g_tls_connection_get_peer_certificate(connection), errors, handshake);
  g_cancellable_cancel(handshake->cancellable);
}

}  // namespace

Endpoint::Endpoint(const std::string& section, const WebhookConfig& config) : config_(config) {
  const auto unusable = [&](const std::string& problem) {
    return ConfigError(fmt::format("[{}]: {}", section, problem));
  };
  const Owned<GUri> url(g_uri_parse(config.url.c_str(), GUriFlags(SOUP_HTTP_URI_FLAGS), nullptr));
  if (!url || g_uri_get_host(url.get()) == nullptr || *g_uri_get_host(url.get()) == '\0') {
    throw unusable("the url is not valid");
  }
  if (g_uri_get_userinfo(url.get()) != nullptr) {
    const std::string login = Owned<char>(g_strconcat(g_uri_get_user(url.get()), ":",
                                                      g_uri_get_password(url.get()), nullptr))
                                  .get();
    const Owned<char> encoded(
        g_base64_encode(reinterpret_cast<const guchar*>(login.data()), login.size()));
    authorization_ = fmt::format("Basic {}", encoded.get());
  }
  if (!config.token_file.empty()) {
    try {
      authorization_ = "Bearer " + common::read_secret_file("token_file", config.token_file);
    } catch (const std::invalid_argument& error) {
      throw unusable(error.what());
    }
  }
  if (Failure failure; !config.tls_ca.empty() && !read_authorities(config.tls_ca, failure)) {
    throw unusable("tls_ca: " + failure.message());
  }
}

Endpoint::Answer Endpoint::call(const std::string* json, const std::string& idempotency_key,
                                const std::stop_token& stop) const {
  const OwnMainContext main_context;
  Failure failure;
  const Owned<GCancellable> cancellable(g_cancellable_new());
  Handshake handshake{cancellable.get()};
  const Owned<SoupSession> session(soup_session_new_with_options(
      "timeout", kTimeoutSeconds, "user-agent", "suavityd/" SUAVITY_VERSION, "proxy-resolver",
      nullptr, nullptr));
  if (!config_.tls_ca.empty()) {
    // Each time, so that a renewed file is taken up.
    const auto authorities = read_authorities(config_.tls_ca, failure);
    if (!authorities) return {0, "tls_ca: " + failure.message()};
    soup_session_set_tls_database(session.get(), authorities.get());
  }
  const Owned<SoupMessage> message(
      soup_message_new(json != nullptr ? SOUP_METHOD_POST : SOUP_METHOD_GET, config_.url.c_str()));
  // A redirection would take the token elsewhere, and turn a POST into a GET.
  soup_message_add_flags(message.get(), SOUP_MESSAGE_NO_REDIRECT);
  soup_message_disable_feature(message.get(), SOUP_TYPE_AUTH_MANAGER);
  g_signal_connect(message.get(), "accept-certificate", G_CALLBACK(on_bad_certificate), &handshake);
  g_signal_connect(message.get(), "network-event", G_CALLBACK(on_network_event), &handshake);
  SoupMessageHeaders* headers = soup_message_get_request_headers(message.get());
  if (!authorization_.empty()) {
    soup_message_headers_replace(headers, "Authorization", authorization_.c_str());
  }
  if (json != nullptr) {
    soup_message_headers_replace(headers, "Idempotency-Key", idempotency_key.c_str());
    const Owned<GBytes> body(g_bytes_new(json->data(), json->size()));
    soup_message_set_request_body_from_bytes(message.get(), "application/json", body.get());
  }

  const std::stop_callback on_stop(stop, [&] { g_cancellable_cancel(cancellable.get()); });
  const Owned<GInputStream> answer(
      soup_session_send(session.get(), message.get(), cancellable.get(), failure.out()));
  if (!handshake.refusal.empty()) return {0, "Unacceptable TLS certificate: " + handshake.refusal};
  if (!answer) return {0, failure.message()};
  // The answer's body is of no use, and may have no end.
  g_cancellable_cancel(cancellable.get());
  g_input_stream_close(answer.get(), cancellable.get(), nullptr);
  const int status = soup_message_get_status(message.get());
  return {status, fmt::format("the answer was HTTP {}", status)};
}

}  // namespace suavity::daemon
