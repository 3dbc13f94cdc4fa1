#include "cli/listen/transports/trust.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "gst-plugin/handles.h"

namespace suavity::cli {
namespace {

/// A database that vouches for nothing. GIO has none, and refuses an empty file.
GType no_authorities_type() {
  const GClassInitFunc set_up = [](gpointer type, gpointer) {
    G_TLS_DATABASE_CLASS(type)->verify_chain = [](auto...) { return G_TLS_CERTIFICATE_UNKNOWN_CA; };
  };
  static const GType kType = g_type_register_static_simple(
      G_TYPE_TLS_DATABASE, "SuavityNoAuthorities", sizeof(GTlsDatabaseClass), set_up,
      sizeof(GTlsDatabase), nullptr, GTypeFlags{});
  return kType;
}

std::string fingerprint_of(GTlsCertificate* certificate) {
  GByteArray* der = nullptr;
  g_object_get(certificate, "certificate", &der, nullptr);
  const gst::Owned<gchar> digits(
      g_compute_checksum_for_data(G_CHECKSUM_SHA256, der->data, der->len));
  g_byte_array_unref(der);
  return digits.get();
}

std::string describe(GTlsCertificateFlags faults) {
  std::string text;
  for (const auto& [flag, words] :
       {std::pair{G_TLS_CERTIFICATE_UNKNOWN_CA,
                  "is from no trusted authority (see --microphone-ca)"},
        {G_TLS_CERTIFICATE_BAD_IDENTITY, "is for another name or address"},
        {G_TLS_CERTIFICATE_NOT_ACTIVATED, "is not valid yet"},
        {G_TLS_CERTIFICATE_EXPIRED, "has expired"},
        {G_TLS_CERTIFICATE_REVOKED, "is revoked"},
        {G_TLS_CERTIFICATE_INSECURE, "uses an unsafe algorithm"}}) {
    if ((faults & flag) != 0) text.append(text.empty() ? "" : ", and ").append(words);
  }
  return text.empty() ? "is not valid" : text;
}

}  // namespace

Trust::Trust(const Microphone& microphone) : only_pinned_(!microphone.fingerprint.empty()) {
  if (only_pinned_) {
    authorities_.reset(G_TLS_DATABASE(g_object_new(no_authorities_type(), nullptr)));
    pins_.push_back(microphone.fingerprint);
    return;
  }
  const std::string& file = microphone.ca_file;
  if (file.empty()) return;
  authorities_.reset(g_tls_file_database_new(file.c_str(), nullptr));
  if (!authorities_) {
    throw std::runtime_error(file +
                             " cannot be used; give a PEM file, and install glib-networking");
  }
  GList* certificates = g_tls_certificate_list_new_from_file(file.c_str(), nullptr);
  for (const GList* each = certificates; each != nullptr; each = each->next) {
    pins_.push_back(fingerprint_of(G_TLS_CERTIFICATE(each->data)));
  }
  g_list_free_full(certificates, g_object_unref);
}

std::optional<std::string> Trust::refusal(GTlsCertificate* certificate,
                                          GTlsCertificateFlags faults) const {
  const std::string fingerprint = fingerprint_of(certificate);
  if (std::ranges::find(pins_, fingerprint) != pins_.end()) return std::nullopt;
  return fmt::format(
      "its certificate {}; if you are sure that it is the microphone's, pin it with "
      "--microphone-fingerprint {}",
      only_pinned_ ? "is not the one that is pinned" : describe(faults), fingerprint);
}

}  // namespace suavity::cli
