#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "daemon/config/config.h"
#include "daemon/http/acceptor.h"

namespace suavity::daemon {

/// Keeps other web sites from using the daemon through a visitor's browser.
class Guard {
 public:
  Guard(const Config& config, const Acceptor& acceptor);

  /// Throws Error unless the Host header names this computer. A site can point a name of its own
  /// at any address, and its pages then count as the daemon's; it cannot do so with a bare number.
  void check_host(std::string_view host) const;

  /// Throws Error unless the Origin header is empty, the daemon's own or a configured one.
  /// Returns whether it is a configured one, which needs CORS headers.
  [[nodiscard]] bool check_origin(std::string_view origin, std::string_view host) const;

 private:
  std::vector<std::string> hosts_;
  std::vector<std::string> origins_;
  const Acceptor& acceptor_;
};

std::string lower_case(std::string_view text);

}  // namespace suavity::daemon
