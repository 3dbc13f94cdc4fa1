#pragma once

#include <filesystem>

#include "daemon/config/config.h"

// When gRPC cannot listen it does not say why. These find the cause beforehand.

namespace suavity::daemon {

/// Throws std::runtime_error if the address is unknown, taken or forbidden.
void check_can_listen(const Address& address);

/// Whether a socket can be made at `path`. If not, it logs why.
bool prepare_admin_socket(const std::filesystem::path& path);

}  // namespace suavity::daemon
