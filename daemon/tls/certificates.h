#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "daemon/config/config.h"
#include "daemon/health/health.h"
#include "daemon/support/clock.h"
#include "proto/certificate.h"

namespace suavity::daemon {

/// What the listeners present and trust, in PEM.
struct TlsFiles {
  std::string cert;
  std::string key;
  std::string client_ca;
  bool operator==(const TlsFiles&) const = default;
};

/// Follows every certificate file of the configuration: takes up the listeners' when they have been
/// renewed, and tells Health of any that is invalid or soon will be.
class Certificates {
 public:
  /// Throws, naming the file, unless each of the listeners' holds what it should and the key fits.
  Certificates(const Config& config, Health& health);

  /// On the main thread.
  void tick();

  // From any thread.
  /// Null without TLS. Another pointer after each renewal.
  [[nodiscard]] std::shared_ptr<const TlsFiles> current() const;
  /// In seconds since 1970, by setting.
  [[nodiscard]] std::map<std::string, std::int64_t> expiry_times() const;

 private:
  struct File {
    /// Such as "tls_cert" or "webhook pager tls_ca".
    std::string setting;
    std::string path;
    bool authorities = false;
    /// The part of TlsFiles that it is, if any.
    std::string TlsFiles::* in_use = nullptr;
    std::string pem{};
    std::optional<proto::Certificate> certificate{};
  };

  void renew();
  void inspect(File& file);
  void announce() const;

  const TlsConfig& tls_;
  Health& health_;
  std::vector<File> files_;
  SteadyClock::time_point next_look_;
  int failed_renewals_ = 0;

  mutable std::mutex mutex_;
  std::shared_ptr<const TlsFiles> current_;
  std::map<std::string, std::int64_t> expiry_times_;
};

}  // namespace suavity::daemon
