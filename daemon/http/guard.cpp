#include "daemon/http/guard.h"

#include <fmt/core.h>

#include <algorithm>

#include "daemon/support/glib.h"
#include "daemon/support/status.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

bool contains(const std::vector<std::string>& items, const std::string& item) {
  return std::ranges::find(items, item) != items.end();
}

}  // namespace

std::string lower_case(std::string_view text) {
  std::string lower(text);
  std::ranges::transform(lower, lower.begin(), g_ascii_tolower);
  return lower;
}

Guard::Guard(const Config& config, const Acceptor& acceptor)
    : hosts_{"localhost", lower_case(config.http.host), lower_case(g_get_host_name())},
      acceptor_(acceptor) {
  for (const std::string& host : config.http_hosts) hosts_.push_back(lower_case(host));
  for (const std::string& origin : config.http_origins) origins_.push_back(lower_case(origin));
}

void Guard::check_host(std::string_view host) const {
  const Owned<GSocketConnectable> address(
      g_network_address_parse(lower_case(host).c_str(), 0, nullptr));
  if (address) {
    const char* name = g_network_address_get_hostname(G_NETWORK_ADDRESS(address.get()));
    if (g_hostname_is_ip_address(name) || contains(hosts_, name)) return;
    GTlsCertificate* certificate = acceptor_.certificate();
    if (certificate != nullptr && (g_tls_certificate_verify(certificate, address.get(), nullptr) &
                                   G_TLS_CERTIFICATE_BAD_IDENTITY) == 0) {
      return;
    }
  }
  throw Error(Code::kPermissionDenied,
              fmt::format("the daemon does not go by the name {}; use its address, or add the name "
                          "to http_hosts in its configuration",
                          quote(host)));
}

bool Guard::check_origin(std::string_view origin, std::string_view host) const {
  const std::string site = lower_case(origin);
  // A proxy may have added the TLS.
  if (site.empty() || site == "https://" + lower_case(host)) return false;
  if (acceptor_.certificate() == nullptr && site == "http://" + lower_case(host)) return false;
  if (contains(origins_, site)) return true;
  throw Error(Code::kPermissionDenied,
              fmt::format("pages from {} may not call the daemon; to let them, add that origin to "
                          "http_origins in its configuration",
                          quote(origin)));
}

}  // namespace suavity::daemon
