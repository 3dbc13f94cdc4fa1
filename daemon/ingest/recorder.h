#pragma once

#include <memory>

#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "daemon/ingest/counts.h"

namespace suavity::daemon {

/// Applies readings and changes of sources to the tables, and keeps those tidy.
std::unique_ptr<Module> make_recorder(Context& context, Feed& feed, ReadingCounts& counts);

}  // namespace suavity::daemon
