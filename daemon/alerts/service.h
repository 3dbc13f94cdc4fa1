#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "daemon/context.h"

namespace suavity::daemon {

/// Registers the methods of AlertService.
void add_alert_service(Context& context);

/// With the time in it, a store that was restored from a backup never uses an id again. An event's
/// id is also the cursor that stands just after it.
std::string event_id(std::int64_t time_ns, std::int64_t key);

/// A whole number of 0 or more, as in an alert's id.
std::optional<std::int64_t> parse_key(std::string_view text);

}  // namespace suavity::daemon
