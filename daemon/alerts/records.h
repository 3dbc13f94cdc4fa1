#pragma once

#include <string>
#include <string_view>

#include "daemon/store/sqlite.h"
#include "daemon/support/status.h"
#include "suavity/v1/alert.pb.h"

// The table of alerts, for the modules that refer to one by its id.

namespace suavity::daemon {

Error no_alert(std::string_view alert_id);

/// Without its notes. Throws no_alert().
v1::Alert stored_alert(Database& db, std::string_view alert_id);

/// Replaces the alert with that id, and makes no event of it.
void update_alert(Database& db, const v1::Alert& alert);

}  // namespace suavity::daemon
