#pragma once

#include <cstddef>

#include "daemon/archive/feed.h"
#include "daemon/store/store.h"
#include "suavity/baseline/baseline.h"
#include "suavity/v1/alert.pb.h"
#include "suavity/v1/baseline.pb.h"

namespace suavity::daemon {

/// Nothing is learned from fewer.
inline constexpr std::size_t kLeastSignatures = 5;

/// A baseline from a source's stored readings, or from a sample of them if they are many. Unless
/// the request says otherwise, it leaves out maintenance and the alerts that may have been faults.
/// Throws Error if too few are left.
v1::Baseline learn_from_store(Store& store, const Feed& feed,
                              const v1::LearnBaselineRequest& request);

/// The readings of a drift alert's time that were out of its bounds, or a sample of them.
Passage sound_of(Store& store, const Feed& feed, const v1::Alert& alert);

/// Adds to the advice of a real fault if the present baseline was learned from its time.
void warn_if_learned(Database& db, v1::Alert& alert);

}  // namespace suavity::daemon
