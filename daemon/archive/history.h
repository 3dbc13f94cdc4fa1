#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/archive/feed.h"
#include "daemon/store/store.h"

namespace suavity::daemon {

struct HistoryQuery {
  std::string source_id;
  /// From `start` on, and before `end`.
  Place start{INT64_MIN, 0};
  Place end{INT64_MAX, 0};
  std::size_t limit = 1000;
  bool newest_first = false;
};

struct HistoryPage {
  /// Each a serialised suavity.v1.Reading without its detail.
  std::vector<std::string> readings;
  /// The query for the next page. Nothing after the last.
  std::optional<HistoryQuery> next;
};

/// One page of a source's stored readings, of at most 3 MiB. Throws Error for an unknown source.
HistoryPage read_history(Store& store, const Feed& feed, const HistoryQuery& query);

/// The opaque text by which a client asks for the next page.
std::string encode_page_token(Place place);
std::optional<Place> decode_page_token(std::string_view text);

}  // namespace suavity::daemon
