#pragma once

#include <string>

namespace suavity::proto {

/// Whether `host`, a name or a number (IPv6 without brackets), is surely this computer's loopback.
bool is_loopback(const std::string& host);

}  // namespace suavity::proto
