#pragma once

#include <stop_token>
#include <string>

#include "daemon/alerts/delivery.h"
#include "daemon/config/outputs.h"

namespace suavity::daemon {

/// A mail server.
class Smtp {
 public:
  /// On the main thread. Throws ConfigError, which names the configuration's `section`.
  Smtp(const std::string& section, const EmailConfig& config);

  /// From any thread. Blocks for up to 50 s, or until about a second after the stop.
  [[nodiscard]] Attempt send(const std::string& to, const std::string& mail,
                             const std::stop_token& stop) const;

 private:
  const EmailConfig& config_;
  std::string password_;
};

}  // namespace suavity::daemon
