#include "daemon/tls/certificates.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

#include "daemon/support/text.h"
#include "proto/openssl.h"

namespace suavity::daemon {
namespace {

constexpr std::chrono::seconds kLookInterval{1};
/// A certificate and its key are replaced one after the other, and in between they do not fit.
constexpr int kPatientLooks = 3;
constexpr const char* kRenewal = "certificate renewal";

TlsFiles read_files(const TlsConfig& tls) {
  return {read_small_file(tls.cert, "tls-cert"), read_small_file(tls.key, "tls-key"),
          tls.client_ca.empty() ? "" : read_small_file(tls.client_ca, "tls-client-ca")};
}

void check_certificates(const std::string& pem, const std::string& path) {
  std::size_t begun = 0;
  for (std::size_t at = 0; (at = pem.find("BEGIN CERTIFICATE-", at)) != std::string::npos; ++at)
    ++begun;
  const std::size_t whole = proto::parse_certificates(pem).size();
  if (whole == 0) throw std::runtime_error(fmt::format("{} holds no PEM certificate", path));
  if (whole < begun) throw std::runtime_error(fmt::format("{} holds a damaged certificate", path));
}

void check(const TlsFiles& files, const TlsConfig& tls) {
  check_certificates(files.cert, tls.cert);
  if (!proto::parse_key(files.key)) {
    throw std::runtime_error(fmt::format("{} holds no PEM key without a passphrase", tls.key));
  }
  if (!proto::is_key_of(files.key, files.cert)) {
    throw std::runtime_error(
        fmt::format("{} is not the key of the certificate {}", tls.key, tls.cert));
  }
  if (!tls.client_ca.empty()) check_certificates(files.client_ca, tls.client_ca);
  // OpenSSL serves no key that it finds too weak, and gRPC would not say so.
  const proto::Openssl<SSL_CTX> context(SSL_CTX_new(TLS_server_method()));
  if (SSL_CTX_use_certificate(context.get(), proto::parse_certificates(files.cert)[0].get()) != 1) {
    throw std::runtime_error(fmt::format("{} has too weak a key or signature", tls.cert));
  }
}

std::optional<std::string> invalidity_of(const std::string& chain) {
  const auto certificate = proto::weakest_of_chain(chain);
  return certificate ? certificate->invalidity() : std::nullopt;
}

/// Nothing unless systemd has handed the file over as a credential.
std::string credential_advice(const std::string& path) {
  const char* const folder = std::getenv("CREDENTIALS_DIRECTORY");
  if (folder == nullptr || !path.starts_with(std::string(folder) + '/')) return {};
  return fmt::format("; {} is a copy that systemd made at the start, so restart the service", path);
}

}  // namespace

Certificates::Certificates(const Config& config, Health& health)
    : tls_(config.tls), health_(health) {
  if (!tls_.cert.empty()) {
    current_ = std::make_shared<TlsFiles>(read_files(tls_));
    check(*current_, tls_);
    announce();
  }
  files_ = {{"tls_cert", tls_.cert, false, &TlsFiles::cert},
            {"tls_client_ca", tls_.client_ca, true, &TlsFiles::client_ca},
            {"nats tls_cert", config.nats.tls_cert, false},
            {"nats tls_ca", config.nats.tls_ca, true},
            {"heartbeat tls_ca", config.heartbeat.endpoint.tls_ca, true}};
  for (const WebhookConfig& webhook : config.outputs.webhooks) {
    files_.push_back({fmt::format("webhook {} tls_ca", webhook.name), webhook.tls_ca, true});
  }
  for (const EmailConfig& email : config.outputs.emails) {
    files_.push_back({fmt::format("email {} tls_ca", email.name), email.server.tls_ca, true});
  }
  if (const auto& mqtt = config.outputs.mqtt) {
    files_.push_back({"mqtt tls_cert", mqtt->tls_cert, false});
    files_.push_back({"mqtt tls_ca", mqtt->server.tls_ca, true});
  }
  std::erase_if(files_, [](const File& file) { return file.path.empty(); });
  tick();
}

void Certificates::tick() {
  if (SteadyClock::now() < next_look_) return;
  next_look_ = SteadyClock::now() + kLookInterval;
  if (current_) renew();
  for (File& file : files_) inspect(file);
}

void Certificates::renew() {
  try {
    if (TlsFiles files = read_files(tls_); files != *current_) {
      check(files, tls_);
      if (const auto why = invalidity_of(files.cert); why && !invalidity_of(current_->cert)) {
        throw std::runtime_error(fmt::format("the new {} {}", tls_.cert, *why));
      }
      {
        const std::lock_guard lock(mutex_);
        current_ = std::make_shared<TlsFiles>(std::move(files));
      }
      announce();
    }
    failed_renewals_ = 0;
    health_.clear(kRenewal);
  } catch (const std::exception& error) {
    failed_renewals_ = std::min(failed_renewals_ + 1, kPatientLooks);
    if (failed_renewals_ < kPatientLooks) return;
    health_.report(kRenewal, Effect::kWarning,
                   fmt::format("the old certificate stays in use, since {}{}", error.what(),
                               credential_advice(tls_.key)));
  }
}

void Certificates::inspect(File& file) {
  try {
    std::string pem = file.in_use != nullptr ? (*current_).*file.in_use
                                             : read_small_file(file.path, file.setting);
    if (pem != file.pem) {
      file.certificate =
          file.authorities ? proto::last_of_authorities(pem) : proto::weakest_of_chain(pem);
      file.pem = std::move(pem);
    }
  } catch (const std::exception&) {
    // Whatever uses the file says so when it needs it.
    return;
  }
  if (!file.certificate) return;
  if (const auto warning = file.certificate->warning()) {
    const bool invalid = file.certificate->invalidity().has_value();
    health_.report(
        file.setting, invalid ? Effect::kDegraded : Effect::kWarning,
        fmt::format("the certificate {} in {} {}; {}", file.certificate->subject, file.path,
                    *warning, invalid ? "new connections fail until it is renewed" : "renew it"));
  } else {
    health_.clear(file.setting);
  }
  const std::lock_guard lock(mutex_);
  expiry_times_[file.setting] = file.certificate->not_after.time_since_epoch().count();
}

void Certificates::announce() const {
  const auto own = proto::Certificate::from(proto::parse_certificates(current_->cert)[0].get());
  log_info(fmt::format("using the certificate {} until {}; clients must call this daemon {}",
                       own.subject, proto::format_date(own.not_after),
                       own.names.empty() ? "by its common name" : own.names));
}

std::shared_ptr<const TlsFiles> Certificates::current() const {
  const std::lock_guard lock(mutex_);
  return current_;
}

std::map<std::string, std::int64_t> Certificates::expiry_times() const {
  const std::lock_guard lock(mutex_);
  return expiry_times_;
}

}  // namespace suavity::daemon
