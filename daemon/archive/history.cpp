#include "daemon/archive/history.h"

#include <fmt/core.h>

#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

/// The kind of text, and its format's version.
constexpr std::string_view kPageTokenStart = "p1";

}  // namespace

HistoryPage read_history(Store& store, const Feed& feed, const HistoryQuery& query) {
  Feed::Unsettled unsettled = find_unsettled(feed, query.source_id);
  const Store::Snapshot db = store.read();
  drop_settled(*db, unsettled);

  HistoryPage page;
  ReadingAssembler assembler(*db);
  std::size_t bytes = 0;
  // One more than the limit shows whether there is another page, and where it starts.
  for (const Place& place :
       find_places(*db, unsettled, query.start, query.end, query.limit + 1, query.newest_first)) {
    if (page.readings.size() == query.limit || bytes > kMaxPageBytes) {
      page.next = query;
      if (query.newest_first) {
        page.next->end = {place.time_ns, place.position + 1};
      } else {
        page.next->start = place;
      }
      break;
    }
    Rows row = db->query("SELECT method, packed FROM readings WHERE position = ?", place.position);
    if (!row.next()) throw StoreError("a reading is missing", true);
    page.readings.push_back(
        assembler.assemble(query.source_id, place.time_ns, row.integer(0), row.bytes(1)));
    bytes += page.readings.back().size();
  }
  return page;
}

std::string encode_page_token(Place place) {
  return fmt::format("{}.{}.{}", kPageTokenStart, place.time_ns, place.position);
}

std::optional<Place> decode_page_token(std::string_view text) {
  if (!text.starts_with(kPageTokenStart)) return std::nullopt;
  text.remove_prefix(kPageTokenStart.size());
  Place place;
  const bool valid = take_dotted_number(text, place.time_ns) &&
                     take_dotted_number(text, place.position) && text.empty();
  return valid ? std::optional(place) : std::nullopt;
}

}  // namespace suavity::daemon
