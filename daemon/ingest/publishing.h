#pragma once

#include <memory>

#include "daemon/context.h"
#include "daemon/ingest/counts.h"

namespace suavity::daemon {

class ClipFetcher;

/// PublishReadings: appends batches to the log, and acknowledges them once they are stored.
void serve_publishing(Context& context, ReadingCounts& counts, std::shared_ptr<ClipFetcher> clips);

}  // namespace suavity::daemon
