#pragma once

#include <string>

#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "daemon/ingest/counts.h"
#include "daemon/tls/certificates.h"

namespace suavity::daemon {

/// Each source's latest values and the daemon's own health, in Prometheus's text format.
std::string render_metrics(Context& context, const Feed& feed, const ReadingCounts& counts,
                           const Certificates& certificates);

}  // namespace suavity::daemon
