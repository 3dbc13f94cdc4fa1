#include "daemon/api/preflight.h"

#include <fmt/format.h>
#include <netdb.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstring>
#include <memory>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

/// 0, or why not.
int try_bind(const addrinfo& candidate) {
  const int descriptor = socket(candidate.ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (descriptor < 0) return errno;
  const int on = 1;
  setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const int error = bind(descriptor, candidate.ai_addr, candidate.ai_addrlen) == 0 ? 0 : errno;
  close(descriptor);
  return error;
}

}  // namespace

void check_can_listen(const Address& address) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  const int result =
      getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &found);
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  int error = 0;
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    error = try_bind(*each);
    if (error == 0) return;
    if (error == EADDRINUSE) break;
  }
  throw std::runtime_error(fmt::format("cannot listen on {}: {}; give another with --listen",
                                       address.to_string(),
                                       result != 0 ? gai_strerror(result) : std::strerror(error)));
}

bool prepare_admin_socket(const std::filesystem::path& path) {
  const std::string name = path.string();
  // gRPC reads the path as a URI.
  if (name.size() >= sizeof(sockaddr_un::sun_path) ||
      name.find_first_of("%?#") != std::string::npos) {
    log_warning(fmt::format(
        "there is no {}: a socket's path has at most 107 bytes, and none of %?#", name));
    return false;
  }
  // The lock on the folder shows that its daemon has gone.
  std::error_code ignored;
  std::filesystem::remove(path, ignored);
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  name.copy(address.sun_path, name.size());
  addrinfo candidate{};
  candidate.ai_family = AF_UNIX;
  candidate.ai_addr = reinterpret_cast<sockaddr*>(&address);
  candidate.ai_addrlen = sizeof address;
  const int error = try_bind(candidate);
  std::filesystem::remove(path, ignored);
  if (error != 0) log_warning(fmt::format("there is no {}: {}", name, std::strerror(error)));
  return error == 0;
}

}  // namespace suavity::daemon
