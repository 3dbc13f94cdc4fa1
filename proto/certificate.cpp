#include "proto/certificate.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <openssl/err.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "proto/openssl.h"

namespace suavity::proto {
namespace {

using std::chrono::sys_seconds;

constexpr std::size_t kMaxTextBytes = 200;

sys_seconds now() {
  return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

Openssl<BIO> reader_of(std::string_view text) {
  return Openssl<BIO>(
      BIO_new_mem_buf(text.empty() ? "" : text.data(), static_cast<int>(text.size())));
}

int no_passphrase(char*, int, int, void*) { return -1; }

/// A certificate's texts are a stranger's.
std::string printable(std::string text) {
  if (text.size() > kMaxTextBytes) text.replace(kMaxTextBytes, std::string::npos, "...");
  std::ranges::replace_if(text, [](char c) { return c < ' ' || c > '~'; }, '?');
  return text;
}

sys_seconds to_time(const ASN1_TIME* time) {
  std::tm parts{};
  if (ASN1_TIME_to_tm(time, &parts) != 1) return {};
  return sys_seconds(std::chrono::seconds(timegm(&parts)));
}

std::string subject_of(X509* certificate) {
  const Openssl<BIO> text(BIO_new(BIO_s_mem()));
  X509_NAME_print_ex(text.get(), X509_get_subject_name(certificate), 0, XN_FLAG_RFC2253);
  char* data = nullptr;
  const auto size = BIO_get_mem_data(text.get(), &data);
  return size > 0 ? std::string(data, size) : "without a subject";
}

std::string names_of(X509* certificate) {
  const Openssl<GENERAL_NAMES> all(static_cast<GENERAL_NAMES*>(
      X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr)));
  std::string names;
  for (int index = 0; index < sk_GENERAL_NAME_num(all.get()); ++index) {
    int type = 0;
    const void* value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(all.get(), index), &type);
    if (type != GEN_DNS && type != GEN_IPADD) continue;
    const auto* bytes = static_cast<const ASN1_STRING*>(value);
    std::string name(reinterpret_cast<const char*>(ASN1_STRING_get0_data(bytes)),
                     ASN1_STRING_length(bytes));
    if (type == GEN_IPADD) {
      if (name.size() != sizeof(in_addr) && name.size() != sizeof(in6_addr)) continue;
      std::array<char, INET6_ADDRSTRLEN> text{};
      inet_ntop(name.size() == sizeof(in_addr) ? AF_INET : AF_INET6, name.data(), text.data(),
                text.size());
      name = text.data();
    }
    names += (names.empty() ? "" : ", ") + name;
  }
  return names;
}

std::vector<Certificate> describe_all(std::string_view pem) {
  std::vector<Certificate> all;
  for (const auto& each : parse_certificates(pem)) all.push_back(Certificate::from(each.get()));
  return all;
}

}  // namespace

std::vector<Openssl<X509>> parse_certificates(std::string_view pem) {
  const auto text = reader_of(pem);
  std::vector<Openssl<X509>> all;
  while (X509* next = PEM_read_bio_X509(text.get(), nullptr, no_passphrase, nullptr)) {
    all.emplace_back(next);
  }
  // The end of the text counts as an error, which the thread's next user of OpenSSL would find.
  ERR_clear_error();
  return all;
}

Openssl<EVP_PKEY> parse_key(std::string_view pem) {
  Openssl<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(reader_of(pem).get(), nullptr, no_passphrase, nullptr));
  ERR_clear_error();
  return key;
}

Certificate Certificate::from(X509* certificate) {
  return {printable(subject_of(certificate)), printable(names_of(certificate)),
          to_time(X509_get0_notBefore(certificate)), to_time(X509_get0_notAfter(certificate))};
}

std::optional<std::string> Certificate::invalidity() const {
  const sys_seconds time = now();
  if (time >= not_after) return "expired on " + format_date(not_after);
  if (time >= not_before) return std::nullopt;
  return fmt::format("is not valid until {}, and this computer's clock says {}",
                     format_date(not_before), format_date(time));
}

std::optional<std::string> Certificate::warning() const {
  if (auto why = invalidity()) return why;
  if (now() + kExpiryNotice < not_after) return std::nullopt;
  return "expires on " + format_date(not_after);
}

std::string format_date(sys_seconds time) {
  const std::time_t seconds = time.time_since_epoch().count();
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 32> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &parts)};
}

std::optional<Certificate> weakest_of_chain(std::string_view pem) {
  const auto all = describe_all(pem);
  if (all.empty()) return std::nullopt;
  return *std::ranges::min_element(all, {}, &Certificate::not_after);
}

std::optional<Certificate> last_of_authorities(std::string_view pem) {
  const auto all = describe_all(pem);
  if (all.empty()) return std::nullopt;
  return *std::ranges::max_element(all, {}, &Certificate::not_after);
}

bool is_key_of(std::string_view key_pem, std::string_view certificate_pem) {
  const auto key = parse_key(key_pem);
  const auto chain = parse_certificates(certificate_pem);
  const bool fits = key && !chain.empty() && X509_check_private_key(chain[0].get(), key.get()) == 1;
  ERR_clear_error();
  return fits;
}

}  // namespace suavity::proto
