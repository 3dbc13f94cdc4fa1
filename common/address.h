#pragma once

#include <string>
#include <string_view>

namespace suavity::common {

/// Whether `host`, a name or a number (IPv6 without brackets), is surely this computer's loopback.
bool is_loopback(const std::string& host);

/// Somewhere to listen.
struct Address {
  /// A name or number; IPv6 without brackets.
  std::string host;
  /// 0: any free one.
  int port = 0;

  /// Throws std::invalid_argument unless `text` is HOST:PORT or [IPV6]:PORT.
  static Address parse(std::string_view text);
  [[nodiscard]] std::string to_string() const;
  [[nodiscard]] bool is_loopback() const;
};

}  // namespace suavity::common
