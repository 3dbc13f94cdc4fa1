#pragma once

#include <memory>

#include "daemon/api/api.h"
#include "daemon/config/config.h"
#include "daemon/tls/certificates.h"

namespace suavity::daemon {

/// Serves the Api's methods over gRPC, with health and reflection: on the configured address, and
/// on the socket in the data folder.
class GrpcServer {
 public:
  /// Throws std::runtime_error if it cannot listen.
  GrpcServer(Api& api, const Config& config, const Certificates& certificates, bool serving);
  /// Close the Api first, so that clients are told why their calls end.
  ~GrpcServer();

  /// With the port that was bound.
  [[nodiscard]] const Address& address() const { return address_; }
  /// What the health service says.
  void set_serving(bool serving);

 private:
  struct Parts;

  Address address_;
  std::unique_ptr<Parts> parts_;
};

}  // namespace suavity::daemon
