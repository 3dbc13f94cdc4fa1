#pragma once

#include <string>

#include "daemon/alerts/delivery.h"
#include "daemon/archive/feed.h"
#include "daemon/config/outputs.h"

namespace suavity::daemon {

/// A plain-text mail of all the events, with its headers, in ASCII lines that end in CRLF.
std::string compose_mail(Events events, const EmailConfig& config, const Feed& feed,
                         const std::string& public_url);

}  // namespace suavity::daemon
