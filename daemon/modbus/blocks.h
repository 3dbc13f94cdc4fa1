#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>

#include "daemon/context.h"

// Which source has which block of registers. Blocks are numbered from 0 in the order that they were
// given out, through the log, and are never taken back.

namespace suavity::daemon {

inline constexpr int kBlockRegisters = 100;
inline constexpr int kBlocksPerUnit = 600;
/// The highest id that Modbus gives a device.
inline constexpr int kLastUnit = 247;

/// The number of a unit's first block. 0 and 255, by which many clients mean "the server itself",
/// stand for unit 1. Nothing for a reserved id.
std::optional<std::int64_t> first_block_of(int unit_id);

class Blocks {
 public:
  /// Registers its kind of entry, and ListModbusBlocks.
  explicit Blocks(Context& context);

  /// Asks the log for a block for each source that has none. Does not wait. For one thread.
  void assign();

 private:
  Context& context_;
  /// Sources up to this key have a block.
  std::int64_t checked_ = 0;
  std::shared_ptr<std::atomic<bool>> asking_ = std::make_shared<std::atomic<bool>>();
};

}  // namespace suavity::daemon
