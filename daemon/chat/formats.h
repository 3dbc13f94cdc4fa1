#pragma once

#include <string>

#include "daemon/outputs/notice.h"

// The JSON bodies that chat services take. Users' text goes only where no markup is read.

namespace suavity::daemon {

/// For an incoming webhook.
std::string slack_body(const Notice& notice);

/// For a workflow that starts "when a Teams webhook request is received".
std::string teams_body(const Notice& notice);

/// For the server's root URL.
std::string ntfy_body(const Notice& notice, const std::string& topic);

}  // namespace suavity::daemon
