#include <fmt/core.h>
#include <netdb.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "proto/certificate.h"
#include "proto/openssl.h"

namespace suavity::proto {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::seconds kPatience{1};

/// A TCP connection with a deadline. OpenSSL's own would raise SIGPIPE in the host program.
class Socket {
 public:
  Socket(const std::string& host, const std::string& port) {
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* found = nullptr;
    if (getaddrinfo(host.c_str(), port.c_str(), &hints, &found) != 0) return;
    deadline_ = Clock::now() + kPatience;
    for (const addrinfo* each = found; each != nullptr && !open(*each); each = each->ai_next) {
    }
    freeaddrinfo(found);
  }
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;
  ~Socket() { shut(); }

  /// Sends what is in `out`, and puts the next bytes that come into `in`.
  bool exchange(BIO* out, BIO* in) {
    std::array<char, 4096> bytes{};
    for (int size = 0; (size = BIO_read(out, bytes.data(), bytes.size())) > 0;) {
      if (!await(POLLOUT) || send(descriptor_, bytes.data(), size, MSG_NOSIGNAL) != size) {
        return false;
      }
    }
    const ssize_t size = await(POLLIN) ? recv(descriptor_, bytes.data(), bytes.size(), 0) : 0;
    return size > 0 && BIO_write(in, bytes.data(), static_cast<int>(size)) == size;
  }

 private:
  bool open(const addrinfo& address) {
    shut();
    descriptor_ = socket(address.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor_ < 0) return false;
    return (connect(descriptor_, address.ai_addr, address.ai_addrlen) == 0 ||
            errno == EINPROGRESS) &&
           await(POLLOUT);
  }

  void shut() {
    if (descriptor_ >= 0) close(descriptor_);
    descriptor_ = -1;
  }

  [[nodiscard]] bool await(short event) const {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - Clock::now());
    pollfd status{descriptor_, event, 0};
    return descriptor_ >= 0 && left.count() > 0 &&
           poll(&status, 1, static_cast<int>(left.count())) == 1 && (status.revents & POLLERR) == 0;
  }

  int descriptor_ = -1;
  Clock::time_point deadline_;
};

/// What the handshake has shown.
struct Findings {
  std::string host;
  std::vector<Openssl<X509>> own_chain;
  std::optional<std::string> fault{};
};

std::string describe(int error, X509* culprit, bool leaf, const std::string& host) {
  const Certificate certificate = Certificate::from(culprit);
  const std::string name = fmt::format(
      "{} ({})", leaf ? "the daemon's certificate" : "the authority of the daemon's certificate",
      certificate.subject);
  switch (error) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return fmt::format("{} {}", name, certificate.invalidity().value_or("was not valid"));
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return fmt::format("{} is for {}, and not for {}", name,
                         certificate.names.empty() ? "no listed name" : certificate.names, host);
    default:
      return fmt::format("{} is not vouched for by tls-ca: {}", name,
                         X509_verify_cert_error_string(error));
  }
}

int check_server(X509_STORE_CTX* store, void* data) {
  auto& findings = *static_cast<Findings*>(data);
  if (X509_verify_cert(store) == 1) return 1;
  if (X509* culprit = X509_STORE_CTX_get_current_cert(store)) {
    findings.fault = describe(X509_STORE_CTX_get_error(store), culprit,
                              X509_STORE_CTX_get_error_depth(store) == 0, findings.host);
  }
  return 0;
}

/// For when the server asks for a certificate. It ends the handshake, which has nothing more to
/// tell.
int check_own(SSL* connection, void* data) {
  auto& findings = *static_cast<Findings*>(data);
  if (findings.own_chain.empty()) {
    findings.fault = "the daemon asks for a client certificate; give tls-cert and tls-key";
    return 0;
  }
  const auto* accepted = SSL_get_client_CA_list(connection);
  bool vouched = sk_X509_NAME_num(accepted) <= 0;
  for (const auto& each : findings.own_chain) {
    const Certificate certificate = Certificate::from(each.get());
    if (const auto why = certificate.invalidity()) {
      findings.fault =
          fmt::format("the certificate in tls-cert ({}) {}", certificate.subject, *why);
      return 0;
    }
    for (int index = 0; index < sk_X509_NAME_num(accepted); ++index) {
      vouched |=
          X509_NAME_cmp(sk_X509_NAME_value(accepted, index), X509_get_issuer_name(each.get())) == 0;
    }
  }
  if (!vouched) {
    findings.fault = fmt::format(
        "the certificate in tls-cert ({}) is not from an authority that the daemon accepts",
        Certificate::from(findings.own_chain[0].get()).subject);
  }
  return 0;
}

}  // namespace

std::optional<std::string> find_tls_fault(const std::string& server, const ClientPems& pems) {
  const std::size_t colon = server.rfind(':');
  Findings findings{server.substr(0, colon), parse_certificates(pems.certificate)};
  std::string& host = findings.host;
  if (host.starts_with('[')) host = host.substr(1, host.size() - 2);

  const Openssl<SSL_CTX> context(SSL_CTX_new(TLS_client_method()));
  if (!context) return std::nullopt;
  if (pems.authorities.empty()) SSL_CTX_set_default_verify_paths(context.get());
  for (const auto& authority : parse_certificates(pems.authorities)) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context.get()), authority.get());
  }
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  SSL_CTX_set_cert_verify_callback(context.get(), check_server, &findings);
  SSL_CTX_set_cert_cb(context.get(), check_own, &findings);

  const Openssl<SSL> connection(SSL_new(context.get()));
  if (!connection) return std::nullopt;
  X509_VERIFY_PARAM* expected = SSL_get0_param(connection.get());
  if (X509_VERIFY_PARAM_set1_ip_asc(expected, host.substr(0, host.find('%')).c_str()) != 1) {
    X509_VERIFY_PARAM_set1_host(expected, host.c_str(), host.size());
    SSL_set_tlsext_host_name(connection.get(), host.data());
  }
  constexpr std::array<unsigned char, 3> kHttp2 = {2, 'h', '2'};
  SSL_set_alpn_protos(connection.get(), kHttp2.data(), kHttp2.size());
  BIO* in = BIO_new(BIO_s_mem());
  BIO* out = BIO_new(BIO_s_mem());
  SSL_set_bio(connection.get(), in, out);

  Socket socket(host, server.substr(colon + 1));
  ERR_clear_error();
  while (SSL_get_error(connection.get(), SSL_connect(connection.get())) == SSL_ERROR_WANT_READ &&
         socket.exchange(out, in)) {
  }
  if (ERR_GET_REASON(ERR_peek_error()) == SSL_R_WRONG_VERSION_NUMBER) {
    findings.fault = "it does not speak TLS";
  }
  ERR_clear_error();
  return findings.fault;
}

}  // namespace suavity::proto
