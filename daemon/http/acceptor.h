#pragma once

#include <libsoup/soup.h>

#include "daemon/config/config.h"
#include "daemon/support/glib.h"
#include "daemon/tls/certificates.h"

namespace suavity::daemon {

/// Accepts connections, with TLS if it is configured, and hands them to libsoup. Its own listener
/// leaks each socket in version 3.2, and stops for good at the first one that it cannot accept.
class Acceptor {
 public:
  /// Throws ConfigError for TLS files that are unusable.
  Acceptor(SoupServer* server, const TlsConfig& tls, const Certificates& certificates,
           Health& health);
  Acceptor(const Acceptor&) = delete;
  Acceptor& operator=(const Acceptor&) = delete;
  ~Acceptor() { stop(); }

  /// Returns the address with its real port. Throws ConfigError.
  Address listen(Address address);
  void stop();

  /// Takes up a renewed certificate for the connections to come, if there is one.
  void renew();

  /// Null without TLS.
  [[nodiscard]] GTlsCertificate* certificate() const { return certificate_.get(); }
  /// The socket that a request came by.
  static GSocket* socket_of(SoupServerMessage* message);

 private:
  void take_up(const std::shared_ptr<const TlsFiles>& files);
  bool bind(GSocketAddress* choice, int& port, Failure& failure);
  static gboolean on_incoming(GSocketService*, GSocketConnection* connection, GObject*,
                              Acceptor* self);

  SoupServer* server_;
  const TlsConfig& tls_;
  const Certificates& certificates_;
  Health& health_;
  std::shared_ptr<const TlsFiles> files_;
  Owned<GTlsCertificate> certificate_;
  Owned<GTlsDatabase> client_authorities_;
  const Owned<GSocketService> service_{g_socket_service_new()};
};

}  // namespace suavity::daemon
