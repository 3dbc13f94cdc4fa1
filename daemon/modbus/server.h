#pragma once

#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <span>
#include <vector>

#include "common/address.h"
#include "daemon/support/clock.h"

// NOLINTNEXTLINE(bugprone-reserved-identifier): libmodbus's name.
struct _modbus;

namespace suavity::daemon {

/// Modbus's exception codes.
enum class ModbusFault : std::uint8_t {
  kNone = 0,
  kIllegalFunction = 1,
  kIllegalAddress = 2,
  kIllegalValue = 3,
  kServerFailure = 4,
  kBusy = 6,
  kNoSuchUnit = 10,
};

/// A Modbus TCP server whose registers can only be read, as input or as holding registers. It is
/// for one thread, and never waits for a client.
class ModbusServer {
 public:
  /// Fills in the registers from that address on.
  using Reader = std::function<ModbusFault(int unit_id, int address, std::span<std::uint16_t>)>;

  /// Throws std::runtime_error if it cannot listen.
  ModbusServer(const common::Address& address, Reader read);

  /// With the port that it got.
  [[nodiscard]] const common::Address& address() const { return address_; }

  /// Answers what has come, after waiting up to a tenth of a second for something.
  void serve();

 private:
  class Socket {
   public:
    explicit Socket(int descriptor) : descriptor_(descriptor) {}
    Socket(const Socket&) = delete;
    Socket& operator=(const Socket&) = delete;
    ~Socket();
    [[nodiscard]] int get() const { return descriptor_; }

   private:
    int descriptor_;
  };
  struct Client {
    explicit Client(int descriptor) : socket(descriptor) {}
    Socket socket;
    /// The start of a request.
    std::vector<std::uint8_t> received;
    SteadyClock::time_point came = SteadyClock::now();
    SteadyClock::time_point last_request{};
  };

  int listen();
  void accept();
  // False if the client must go.
  bool receive(Client& client);
  bool answer(const Client& client, std::span<const std::uint8_t> request);

  common::Address address_;
  const Reader read_;
  const std::unique_ptr<_modbus, void (*)(_modbus*)> modbus_;
  const Socket listener_;
  std::list<Client> clients_;
};

}  // namespace suavity::daemon
