#include "daemon/http/acceptor.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include "daemon/tls/refusals.h"

namespace suavity::daemon {
namespace {

constexpr int kBacklog = 1000;
/// libsoup knows no socket behind a stream, but does give back the peer's address.
constexpr const char* kSocketKey = "suavity-socket";

/// A server's connection asks even about a certificate that is in order.
gboolean on_certificate(GTlsConnection*, GTlsCertificate* certificate, GTlsCertificateFlags errors,
                        gpointer) {
  if (errors != 0) log_refusal(describe_refusal(certificate, errors));
  return errors == 0;
}

}  // namespace

Acceptor::Acceptor(SoupServer* server, const TlsConfig& tls, const Certificates& certificates,
                   Health& health)
    : server_(server), tls_(tls), certificates_(certificates), health_(health) {
  g_signal_connect(service_.get(), "incoming", G_CALLBACK(on_incoming), this);
  if (const auto files = certificates_.current()) take_up(files);
}

void Acceptor::renew() {
  const auto files = certificates_.current();
  if (files == files_) return;
  try {
    take_up(files);
    health_.clear("https");
  } catch (const ConfigError& error) {
    health_.report("https", Effect::kWarning,
                   fmt::format("{}; the old files stay in use", error.what()));
  }
}

void Acceptor::take_up(const std::shared_ptr<const TlsFiles>& files) {
  files_ = files;
  Failure failure;
  const std::string pem = files->key == files->cert ? files->key : files->cert + "\n" + files->key;
  Owned<GTlsCertificate> certificate(
      g_tls_certificate_new_from_pem(pem.c_str(), -1, failure.out()));
  if (!certificate) {
    throw ConfigError(
        fmt::format("cannot use {} and {} for HTTPS: {}", tls_.cert, tls_.key, failure.message()));
  }
  if (!tls_.client_ca.empty()) {
    Owned<GTlsDatabase> authorities(
        g_tls_file_database_new(std::filesystem::absolute(tls_.client_ca).c_str(), failure.out()));
    if (!authorities) {
      throw ConfigError(
          fmt::format("cannot use {} for HTTPS: {}", tls_.client_ca, failure.message()));
    }
    client_authorities_ = std::move(authorities);
  }
  certificate_ = std::move(certificate);
}

Address Acceptor::listen(Address address) {
  const Owned<GSocketConnectable> name(g_network_address_new(address.host.c_str(), address.port));
  const Owned<GSocketAddressEnumerator> choices(g_socket_connectable_enumerate(name.get()));
  Failure failure;
  std::string problem;
  bool listening = false;
  // A name such as localhost may stand for several addresses.
  while (const Owned<GSocketAddress> choice{
      g_socket_address_enumerator_next(choices.get(), nullptr, failure.out())}) {
    if (bind(choice.get(), address.port, failure)) {
      listening = true;
    } else {
      problem = failure.message();
    }
  }
  if (!listening) {
    throw ConfigError(fmt::format("cannot listen for HTTP on {} ({}); choose another --http",
                                  address.to_string(),
                                  problem.empty() ? failure.message() : problem));
  }
  return address;
}

void Acceptor::stop() {
  g_signal_handlers_disconnect_by_data(service_.get(), this);
  g_socket_service_stop(service_.get());
  g_socket_listener_close(G_SOCKET_LISTENER(service_.get()));
}

GSocket* Acceptor::socket_of(SoupServerMessage* message) {
  return G_SOCKET(
      g_object_get_data(G_OBJECT(soup_server_message_get_remote_address(message)), kSocketKey));
}

bool Acceptor::bind(GSocketAddress* choice, int& port, Failure& failure) {
  const Owned<GSocketAddress> address(g_inet_socket_address_new(
      g_inet_socket_address_get_address(G_INET_SOCKET_ADDRESS(choice)), port));
  const Owned<GSocket> socket(g_socket_new(g_socket_address_get_family(choice),
                                           G_SOCKET_TYPE_STREAM, G_SOCKET_PROTOCOL_TCP,
                                           failure.out()));
  if (!socket) return false;
  g_socket_set_listen_backlog(socket.get(), kBacklog);
  if (!g_socket_set_option(socket.get(), IPPROTO_TCP, TCP_NODELAY, TRUE, failure.out()) ||
      !g_socket_bind(socket.get(), address.get(), TRUE, failure.out()) ||
      !g_socket_listen(socket.get(), failure.out()) ||
      !g_socket_listener_add_socket(G_SOCKET_LISTENER(service_.get()), socket.get(), nullptr,
                                    failure.out())) {
    return false;
  }
  const Owned<GSocketAddress> bound(g_socket_get_local_address(socket.get(), nullptr));
  port = g_inet_socket_address_get_port(G_INET_SOCKET_ADDRESS(bound.get()));
  return true;
}

gboolean Acceptor::on_incoming(GSocketService*, GSocketConnection* connection, GObject*,
                               Acceptor* self) {
  self->renew();
  GSocket* socket = g_socket_connection_get_socket(connection);
  const Owned<GSocketAddress> local(g_socket_get_local_address(socket, nullptr));
  const Owned<GSocketAddress> peer(g_socket_get_remote_address(socket, nullptr));
  Owned<GIOStream> stream(
      self->certificate_
          ? g_tls_server_connection_new(G_IO_STREAM(connection), self->certificate(), nullptr)
          : G_IO_STREAM(g_object_ref(connection)));
  if (!local || !peer || !stream) return TRUE;
  if (self->client_authorities_) {
    g_object_set(stream.get(), "database", self->client_authorities_.get(), "authentication-mode",
                 G_TLS_AUTHENTICATION_REQUIRED, nullptr);
    g_signal_connect(stream.get(), "accept-certificate", G_CALLBACK(on_certificate), nullptr);
  }
  // A copy, since the socket keeps its own, and the two would keep each other.
  auto* inet = G_INET_SOCKET_ADDRESS(peer.get());
  const Owned<GSocketAddress> remote(g_inet_socket_address_new(
      g_inet_socket_address_get_address(inet), g_inet_socket_address_get_port(inet)));
  g_object_set_data_full(G_OBJECT(remote.get()), kSocketKey, g_object_ref(socket), g_object_unref);
  soup_server_accept_iostream(self->server_, stream.get(), local.get(), remote.get(), nullptr);
  return TRUE;
}

}  // namespace suavity::daemon
