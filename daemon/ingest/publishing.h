#pragma once

#include "daemon/context.h"
#include "daemon/ingest/counts.h"

namespace suavity::daemon {

/// PublishReadings: appends batches to the log, and acknowledges them once they are stored.
void serve_publishing(Context& context, ReadingCounts& counts);

}  // namespace suavity::daemon
