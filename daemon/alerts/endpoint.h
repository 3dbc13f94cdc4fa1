#pragma once

#include <stop_token>
#include <string>

#include "daemon/config/config.h"

namespace suavity::daemon {

/// A URL that the daemon calls. No message gives the URL, which is often a secret.
class Endpoint {
 public:
  struct Answer {
    /// 0 if there was none.
    int status = 0;
    /// The status in words, or why there was none.
    std::string words;

    [[nodiscard]] bool ok() const { return status >= 200 && status < 300; }
  };

  /// Throws ConfigError, which names the configuration's `section`.
  Endpoint(const std::string& section, const WebhookConfig& config);

  // They block for up to 10 s at each step, or until the stop.
  [[nodiscard]] Answer get(const std::stop_token& stop) const { return call(nullptr, "", stop); }
  [[nodiscard]] Answer post(const std::string& json, const std::string& idempotency_key,
                            const std::stop_token& stop) const {
    return call(&json, idempotency_key, stop);
  }

 private:
  Answer call(const std::string* json, const std::string& idempotency_key,
              const std::stop_token& stop) const;

  const WebhookConfig& config_;
  std::string authorization_;
};

}  // namespace suavity::daemon
