#pragma once

#include "daemon/archive/feed.h"
#include "daemon/store/store.h"
#include "suavity/v1/baseline.pb.h"

namespace suavity::daemon {

/// A baseline from a source's stored readings, or from a sample of them if they are many. Throws
/// Error if there are too few.
v1::Baseline learn_from_store(Store& store, const Feed& feed,
                              const v1::LearnBaselineRequest& request);

}  // namespace suavity::daemon
