#pragma once

#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <memory>
#include <string_view>
#include <vector>

namespace suavity::proto {

struct OpensslRelease {
  void operator()(BIO* bio) const { BIO_free(bio); }
  void operator()(EVP_PKEY* key) const { EVP_PKEY_free(key); }
  void operator()(GENERAL_NAMES* names) const { GENERAL_NAMES_free(names); }
  void operator()(SSL* connection) const { SSL_free(connection); }
  void operator()(SSL_CTX* context) const { SSL_CTX_free(context); }
  void operator()(X509* certificate) const { X509_free(certificate); }
};

template <typename T>
using Openssl = std::unique_ptr<T, OpensslRelease>;

/// All that the text holds, up to the first that is damaged.
std::vector<Openssl<X509>> parse_certificates(std::string_view pem);
/// Null unless the text holds a key without a passphrase.
Openssl<EVP_PKEY> parse_key(std::string_view pem);

}  // namespace suavity::proto
