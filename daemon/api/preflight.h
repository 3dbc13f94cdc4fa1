#pragma once

#include <filesystem>
#include <string>

#include "daemon/config/config.h"

// When gRPC cannot listen it does not say why. These find the cause beforehand.

namespace suavity::daemon {

/// Throws std::runtime_error if the address is unknown, taken or forbidden.
void check_can_listen(const Address& address);

/// Whether a socket can be made at `path`. If not, it logs why.
bool prepare_admin_socket(const std::filesystem::path& path);

/// PEM.
struct TlsFiles {
  std::string cert;
  std::string key;
  std::string client_ca;
};

/// Throws, naming the file, unless each holds what it should and the key fits the certificate.
TlsFiles read_tls_files(const TlsConfig& tls);

}  // namespace suavity::daemon
