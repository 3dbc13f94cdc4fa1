#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// OpenSSL's X509.
struct x509_st;

namespace suavity::proto {

/// A certificate is warned of from this long before it expires.
inline constexpr std::chrono::days kExpiryNotice{30};

/// What people need to know of an X.509 certificate. Its texts are printable ASCII.
struct Certificate {
  /// Such as "CN=suavityd".
  std::string subject;
  /// The hosts and addresses that it is for, with commas between.
  std::string names;
  std::chrono::sys_seconds not_before;
  std::chrono::sys_seconds not_after;

  static Certificate from(x509_st* certificate);

  /// "expired on …" or "is not valid until …"; nothing while it is valid.
  [[nodiscard]] std::optional<std::string> invalidity() const;
  /// That, or "expires on …" within the notice.
  [[nodiscard]] std::optional<std::string> warning() const;
};

/// "2026-12-18T20:00:01Z", also for the year 9999, which stands for never.
std::string format_date(std::chrono::sys_seconds time);

/// Of a chain in PEM, the certificate that ends it: the first to expire.
std::optional<Certificate> weakest_of_chain(std::string_view pem);
/// Of authorities in PEM, the last to expire, since an old one often stays beside its successor.
std::optional<Certificate> last_of_authorities(std::string_view pem);

/// Whether `key_pem` holds the key of the first certificate.
bool is_key_of(std::string_view key_pem, std::string_view certificate_pem);

/// PEM. Without authorities, the system's are trusted.
struct ClientPems {
  std::string authorities;
  std::string certificate;
};

/// gRPC does not say why it refuses a certificate, so this shakes hands with `server`, a HOST:PORT,
/// once more to find out. Nothing if it finds no fault. Blocks for about a second at most, and for
/// looking the host up.
std::optional<std::string> find_tls_fault(const std::string& server, const ClientPems& pems);

}  // namespace suavity::proto
