#pragma once

#include <array>
#include <chrono>
#include <cstdint>

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "daemon/modbus/blocks.h"

namespace suavity::daemon {

using Block = std::array<std::uint16_t, kBlockRegisters>;

/// A block's registers as they are now; docs/outputs.md has the layout. Whatever is unknown, stale
/// or unused has all bits set, which as a float is NaN. Throws StoreError.
Block read_block(Context& context, const Feed& feed, const Alerts& alerts, std::int64_t number,
                 std::chrono::milliseconds stale_after);

}  // namespace suavity::daemon
