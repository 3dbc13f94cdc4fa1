#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "daemon/archive/feed.h"
#include "daemon/store/sqlite.h"
#include "daemon/support/status.h"

// How readings lie in the tables, for all who read them.
//
// A commit only appends to `readings`. Every so often a source's new readings are "settled":
// entered in `spans`, which finds them by time, and added to `minutes` and `hours`. Until then the
// Feed knows where they are, and after a crash they are found again at the end of `readings`.

namespace suavity::daemon {

/// The table `marks`.
struct Marks {
  std::int64_t settled_position = 0;
  std::int64_t expired_position = 0;
  std::int64_t expired_minutes = 0;
};

Marks read_marks(Database& db);

/// Of places in one minute, by position.
std::string encode_places(std::int64_t minute, std::span<const Place> places);
/// Throws FormatError.
std::vector<Place> decode_places(std::int64_t minute, std::string_view encoded);

/// Puts stored readings together again.
class ReadingAssembler {
 public:
  explicit ReadingAssembler(Database& db) : db_(db) {}

  /// A serialised suavity.v1.Reading, from its columns.
  std::string assemble(std::string_view source_id, std::int64_t time_ns, std::int64_t method_key,
                       std::string_view packed);
  /// A serialised suavity.v1.Method.
  const std::string& method(std::int64_t key);

 private:
  Database& db_;
  std::unordered_map<std::int64_t, std::string> methods_;
};

Error source_not_found(std::string_view source_id);

/// Asks the Feed, which must come before the snapshot. Throws Error for an unknown source.
Feed::Unsettled find_unsettled(const Feed& feed, std::string_view source_id);

/// Leaves only the places that are still unsettled in the snapshot. Throws Error if the source has
/// been deleted meanwhile.
void drop_settled(Database& db, Feed::Unsettled& unsettled);

/// The first (or last) `limit` places of a source from `start` on and before `end`, in that order.
std::vector<Place> find_places(Database& db, const Feed::Unsettled& unsettled, Place start,
                               Place end, std::size_t limit, bool newest_first);

}  // namespace suavity::daemon
