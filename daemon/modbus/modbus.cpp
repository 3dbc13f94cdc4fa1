#include "daemon/modbus/modbus.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <thread>

#include "daemon/modbus/blocks.h"
#include "daemon/modbus/registers.h"
#include "daemon/modbus/server.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

constexpr const char* kPart = "modbus";
constexpr const char* kBlocksPart = "modbus blocks";
constexpr std::chrono::milliseconds kAssignInterval{250};

class Modbus final : public Module {
 public:
  Modbus(Context& context, const Feed& feed, const Alerts& alerts)
      : context_(context), feed_(feed), alerts_(alerts), blocks_(context) {}

  void start() override {
    const auto& config = context_.config.outputs.modbus;
    if (!config) return;
    server_ = std::make_unique<ModbusServer>(
        config->listen, std::bind_front(&Modbus::read, this, config->stale_after));
    const std::string address = server_->address().to_string();
    context_.announcements.push_back("modbus on " + address);
    if (!config->listen.is_loopback()) {
      log_warning(fmt::format(
          "Modbus has no authentication: whoever can reach {} can read every source", address));
    }
    thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
    pthread_setname_np(thread_.native_handle(), kPart);
  }

  void stop() override {
    thread_ = {};
    server_.reset();
  }

 private:
  void run(const std::stop_token& stop) {
    for (SteadyClock::time_point due; !stop.stop_requested(); server_->serve()) {
      if (SteadyClock::now() < due) continue;
      due = SteadyClock::now() + kAssignInterval;
      succeeds(kBlocksPart, [this] { blocks_.assign(); });
    }
  }

  ModbusFault read(std::chrono::milliseconds stale_after, int unit_id, int address,
                   std::span<std::uint16_t> registers) {
    const auto first_block = first_block_of(unit_id);
    if (!first_block) return ModbusFault::kNoSuchUnit;
    if (address + std::ssize(registers) > std::ptrdiff_t{kBlocksPerUnit} * kBlockRegisters) {
      return ModbusFault::kIllegalAddress;
    }
    if (!context_.log.ready()) return ModbusFault::kBusy;
    const auto fill = [&] {
      std::int64_t number = *first_block + address / kBlockRegisters;
      for (std::size_t offset = address % kBlockRegisters; !registers.empty(); offset = 0) {
        const Block block = read_block(context_, feed_, alerts_, number++, stale_after);
        const std::size_t count = std::min(registers.size(), block.size() - offset);
        std::ranges::copy(std::span(block).subspan(offset, count), registers.begin());
        registers = registers.subspan(count);
      }
    };
    return succeeds(kPart, fill) ? ModbusFault::kNone : ModbusFault::kServerFailure;
  }

  /// Tells Health how the job went.
  bool succeeds(const char* part, const std::function<void()>& job) {
    try {
      job();
    } catch (const std::exception& error) {
      context_.health.report(part, Effect::kDegraded, fmt::format("{}: {}", part, error.what()));
      return false;
    }
    context_.health.clear(part);
    return true;
  }

  Context& context_;
  const Feed& feed_;
  const Alerts& alerts_;
  Blocks blocks_;
  std::unique_ptr<ModbusServer> server_;
  std::jthread thread_;
};

}  // namespace

std::unique_ptr<Module> make_modbus(Context& context, const Feed& feed, const Alerts& alerts) {
  return std::make_unique<Modbus>(context, feed, alerts);
}

}  // namespace suavity::daemon
