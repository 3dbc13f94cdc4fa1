// libmodbus listens and writes the answers. Requests are cut from the stream here, since its own
// reading waits for the rest of a request, and uses select(), which cannot take a busy daemon's
// high descriptors.

#include "daemon/modbus/server.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <modbus.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <stdexcept>
#include <thread>

namespace suavity::daemon {
namespace {

constexpr std::size_t kMaxClients = 64;
constexpr std::chrono::milliseconds kPollInterval{100};

// Where things are in a request.
constexpr std::size_t kProtocolAt = 2;
constexpr std::size_t kLengthAt = 4;
/// The length counts from here on.
constexpr std::size_t kUnitAt = 6;
constexpr std::size_t kFunctionAt = 7;
constexpr std::size_t kAddressAt = 8;
constexpr std::size_t kCountAt = 10;
constexpr std::size_t kReadRequestBytes = 12;

int word_at(std::span<const std::uint8_t> bytes, std::size_t at) {
  return bytes[at] << 8 | bytes[at + 1];
}

}  // namespace

ModbusServer::Socket::~Socket() { close(descriptor_); }

ModbusServer::ModbusServer(const common::Address& address, Reader read)
    : address_(address),
      read_(std::move(read)),
      modbus_(modbus_new_tcp_pi(address.host.c_str(), std::to_string(address.port).c_str()),
              modbus_free),
      listener_(listen()) {
  fcntl(listener_.get(), F_SETFL, O_NONBLOCK);
  // The port is in the same place for IPv4.
  sockaddr_in6 bound{};
  socklen_t size = sizeof bound;
  if (getsockname(listener_.get(), reinterpret_cast<sockaddr*>(&bound), &size) == 0) {
    address_.port = ntohs(bound.sin6_port);
  }
}

int ModbusServer::listen() {
  const int descriptor = modbus_ ? modbus_tcp_pi_listen(modbus_.get(), kMaxClients) : -1;
  if (descriptor >= 0) return descriptor;
  const int error = errno;
  throw std::runtime_error(
      fmt::format("[modbus]: cannot listen on {}: {}{}", address_.to_string(),
                  // That is how libmodbus tells of a name that it cannot look up.
                  error == ECONNREFUSED ? "the host is not known" : modbus_strerror(error),
                  error == EACCES ? "; a port below 1024 needs CAP_NET_BIND_SERVICE" : ""));
}

void ModbusServer::serve() {
  std::vector<pollfd> watched = {{listener_.get(), POLLIN, 0}};
  for (const Client& client : clients_) watched.push_back({client.socket.get(), POLLIN, 0});
  if (poll(watched.data(), watched.size(), kPollInterval.count()) <= 0) return;
  auto event = watched.begin();
  for (auto client = clients_.begin(); client != clients_.end();) {
    const bool stays = (++event)->revents == 0 || receive(*client);
    client = stays ? std::next(client) : clients_.erase(client);
  }
  if (watched[0].revents != 0) accept();
}

void ModbusServer::accept() {
  const int descriptor = accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
  if (descriptor < 0) {
    // Without descriptors to spare, the same client would wake the loop at once.
    if (errno == EMFILE || errno == ENFILE) std::this_thread::sleep_for(kPollInterval);
    return;
  }
  // A PLC that restarts leaves its old connection open, so the quietest makes room.
  if (clients_.size() == kMaxClients) {
    clients_.erase(std::ranges::min_element(clients_, {}, [](const Client& client) {
      return std::pair(client.last_request, client.came);
    }));
  }
  clients_.emplace_back(descriptor);
  const int on = 1;
  setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

bool ModbusServer::receive(Client& client) {
  std::array<std::uint8_t, MODBUS_TCP_MAX_ADU_LENGTH> buffer{};
  const ssize_t count = recv(client.socket.get(), buffer.data(), buffer.size(), 0);
  if (count <= 0) return count < 0 && (errno == EAGAIN || errno == EINTR);
  std::vector<std::uint8_t>& received = client.received;
  received.insert(received.end(), buffer.begin(), buffer.begin() + count);
  while (received.size() >= kUnitAt) {
    const std::size_t size = kUnitAt + word_at(received, kLengthAt);
    if (word_at(received, kProtocolAt) != 0 || size <= kFunctionAt || size > buffer.size()) {
      return false;
    }
    if (received.size() < size) break;
    if (!answer(client, std::span(received).first(size))) return false;
    client.last_request = SteadyClock::now();
    received.erase(received.begin(), received.begin() + static_cast<std::ptrdiff_t>(size));
  }
  return true;
}

bool ModbusServer::answer(const Client& client, std::span<const std::uint8_t> request) {
  // A client that does not read its answers fails these calls, as the socket does not block.
  modbus_set_socket(modbus_.get(), client.socket.get());
  const auto refuse = [&](ModbusFault fault) {
    return modbus_reply_exception(modbus_.get(), request.data(), static_cast<unsigned>(fault)) > 0;
  };
  const int function = request[kFunctionAt];
  if (function != MODBUS_FC_READ_HOLDING_REGISTERS && function != MODBUS_FC_READ_INPUT_REGISTERS) {
    return refuse(ModbusFault::kIllegalFunction);
  }
  const int count = request.size() == kReadRequestBytes ? word_at(request, kCountAt) : 0;
  if (count < 1 || count > MODBUS_MAX_READ_REGISTERS) return refuse(ModbusFault::kIllegalValue);
  const int address = word_at(request, kAddressAt);
  std::vector<std::uint16_t> registers(count);
  if (const ModbusFault fault = read_(request[kUnitAt], address, registers);
      fault != ModbusFault::kNone) {
    return refuse(fault);
  }
  modbus_mapping_t mapping{};
  mapping.start_registers = mapping.start_input_registers = address;
  mapping.nb_registers = mapping.nb_input_registers = count;
  mapping.tab_registers = mapping.tab_input_registers = registers.data();
  return modbus_reply(modbus_.get(), request.data(), kReadRequestBytes, &mapping) > 0;
}

}  // namespace suavity::daemon
