#include "common/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "common/text.h"

namespace suavity::common {

bool is_loopback(const std::string& host) {
  in_addr v4{};
  if (inet_pton(AF_INET, host.c_str(), &v4) == 1) return ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET;
  in6_addr v6{};
  if (inet_pton(AF_INET6, host.c_str(), &v6) == 1) return IN6_IS_ADDR_LOOPBACK(&v6);
  return host == "localhost";
}

Address Address::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  std::string_view host = text.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  const std::string_view digits = colon == std::string_view::npos ? "" : text.substr(colon + 1);
  int port = -1;
  const bool whole = parse_number(digits, port);
  const auto allowed = [&](unsigned char c) {
    return std::isalnum(c) || c == '.' || c == '-' || (bracketed && (c == ':' || c == '%'));
  };
  if (!whole || port < 0 || port > 65535 || host.empty() || !std::ranges::all_of(host, allowed)) {
    throw std::invalid_argument(
        fmt::format("{} is not an address such as 127.0.0.1:7440 or [::1]:7440", quote(text)));
  }
  return {std::string(host), port};
}

std::string Address::to_string() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

bool Address::is_loopback() const { return common::is_loopback(host); }

}  // namespace suavity::common
