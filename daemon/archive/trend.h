#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "daemon/archive/feed.h"
#include "daemon/store/store.h"

namespace suavity::daemon {

/// Times are whole seconds since 1970.
struct TrendQuery {
  std::string source_id;
  std::optional<std::int64_t> start{};
  std::optional<std::int64_t> end{};
  std::int64_t max_buckets = 1000;
  std::int64_t min_bucket_seconds = 1;
};

/// A serialised suavity.v1.Trend, from the finest data that is still complete and quick to read.
/// Throws Error for an unknown source.
std::string read_trend(Store& store, const Feed& feed, const TrendQuery& query);

}  // namespace suavity::daemon
