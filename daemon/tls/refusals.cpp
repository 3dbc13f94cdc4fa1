#include "daemon/tls/refusals.h"

#include <fmt/core.h>

#include <mutex>
#include <set>

#include "daemon/support/clock.h"
#include "daemon/support/glib.h"
#include "daemon/support/text.h"
#include "proto/certificate.h"
#include "proto/openssl.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kMaxLinesAMinute = 10;

int verify_and_log(X509_STORE_CTX* store, void*) {
  if (X509_verify_cert(store) == 1) return 1;
  const auto* connection =
      static_cast<SSL*>(X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx()));
  X509* culprit = X509_STORE_CTX_get_current_cert(store);
  if (connection == nullptr || culprit == nullptr || SSL_is_server(connection) == 0) return 0;
  const auto certificate = proto::Certificate::from(culprit);
  const std::string other =
      fmt::format("is not vouched for by tls_client_ca: {}",
                  X509_verify_cert_error_string(X509_STORE_CTX_get_error(store)));
  log_refusal(fmt::format("the certificate {} {}", certificate.subject,
                          certificate.invalidity().value_or(other)));
  return 0;
}

void on_new_context(void* context, void*, CRYPTO_EX_DATA*, int, long, void*) {
  SSL_CTX_set_cert_verify_callback(static_cast<SSL_CTX*>(context), verify_and_log, nullptr);
}

}  // namespace

std::string describe_refusal(GTlsCertificate* refused, GTlsCertificateFlags errors) {
  char* text = nullptr;
  g_object_get(refused, "certificate-pem", &text, nullptr);
  const Owned<char> pem(text);
  const auto certificate = proto::weakest_of_chain(pem ? pem.get() : "");
  if (!certificate) return "the certificate cannot be read";
  std::string why = "is not vouched for by a valid authority that is trusted here";
  if ((errors & G_TLS_CERTIFICATE_BAD_IDENTITY) != 0) {
    why = fmt::format("is for another host ({})", certificate->names);
  }
  return fmt::format("the certificate {} {}", certificate->subject,
                     certificate->invalidity().value_or(why));
}

void log_refusal(const std::string& description) {
  static std::mutex mutex;
  static std::set<std::string> logged;
  static SteadyClock::time_point minute_end;
  const std::lock_guard lock(mutex);
  if (const auto now = SteadyClock::now(); now >= minute_end) {
    logged.clear();
    minute_end = now + std::chrono::minutes(1);
  }
  if (logged.size() < kMaxLinesAMinute && logged.insert(description).second) {
    log_warning("refused a client: " + description);
  }
}

void log_grpc_refusals() {
  // gRPC keeps its OpenSSL contexts to itself, but OpenSSL tells of each one that is made.
  static std::once_flag once;
  std::call_once(once,
                 [] { SSL_CTX_get_ex_new_index(0, nullptr, on_new_context, nullptr, nullptr); });
}

}  // namespace suavity::daemon
