#include "daemon/archive/tables.h"

#include <fmt/format.h>

#include <algorithm>

#include "daemon/archive/packing.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

// Field numbers of suavity.v1.Reading.
constexpr int kSourceIdField = 1;
constexpr int kTimeField = 2;
constexpr int kMethodField = 16;

std::string timestamp(std::int64_t time_ns) {
  const std::int64_t seconds = floor_divide(time_ns, kSecondNs);
  std::string out;
  put_varint(out, 1 << 3);
  put_varint(out, seconds);
  put_varint(out, 2 << 3);
  put_varint(out, time_ns - seconds * kSecondNs);
  return out;
}

}  // namespace

Marks read_marks(Database& db) {
  Rows row = db.query("SELECT settled_position, expired_position, expired_minutes FROM marks");
  if (!row.next()) throw StoreError("the table 'marks' is empty", true);
  return {row.integer(0), row.integer(1), row.integer(2)};
}

std::string encode_places(std::int64_t minute, std::span<const Place> places) {
  std::string out;
  Place last{minute * kMinuteNs, 0};
  std::int64_t last_step_ns = 0;
  for (const Place& place : places) {
    // Readings come at even steps, so the change in the step is small.
    const std::int64_t step_ns = place.time_ns - last.time_ns;
    put_signed(out, step_ns - last_step_ns);
    put_signed(out, place.position - last.position);
    last = place;
    last_step_ns = step_ns;
  }
  return out;
}

std::vector<Place> decode_places(std::int64_t minute, std::string_view encoded) {
  std::vector<Place> places;
  Place place{minute * kMinuteNs, 0};
  std::int64_t step_ns = 0;
  for (ByteReader in(encoded); !in.done(); places.push_back(place)) {
    step_ns = wrapping_add(step_ns, in.signed_varint());
    place.time_ns = wrapping_add(place.time_ns, step_ns);
    place.position = wrapping_add(place.position, in.signed_varint());
  }
  return places;
}

std::string ReadingAssembler::assemble(std::string_view source_id, std::int64_t time_ns,
                                       std::int64_t method_key, std::string_view packed) {
  std::string reading;
  reading.reserve(4 * packed.size() + 128);
  put_field(reading, kSourceIdField, source_id);
  put_field(reading, kTimeField, timestamp(time_ns));
  if (method_key != 0) put_field(reading, kMethodField, method(method_key));
  unpack_reading(packed, reading);
  return reading;
}

const std::string& ReadingAssembler::method(std::int64_t key) {
  if (const auto known = methods_.find(key); known != methods_.end()) return known->second;
  Rows row = db_.query("SELECT method FROM methods WHERE key = ?", key);
  if (!row.next()) throw StoreError("a reading's method is missing", true);
  return methods_[key] = row.bytes(0);
}

Error source_not_found(std::string_view source_id) {
  return {Code::kNotFound,
          fmt::format("there is no source {}; `suavity sources` lists them", quote(source_id))};
}

Feed::Unsettled find_unsettled(const Feed& feed, std::string_view source_id) {
  auto unsettled = feed.unsettled(source_id);
  if (!unsettled) throw source_not_found(source_id);
  return std::move(*unsettled);
}

void drop_settled(Database& db, Feed::Unsettled& unsettled) {
  const auto settled =
      db.integer("SELECT settled_position FROM sources WHERE key = ?", unsettled.source.key);
  if (!settled) throw source_not_found(unsettled.source.source_id);
  std::erase_if(unsettled.places, [&](const Place& place) { return place.position <= *settled; });
}

std::vector<Place> find_places(Database& db, const Feed::Unsettled& unsettled, Place start,
                               Place end, std::size_t limit, bool newest_first) {
  const std::int64_t expired = read_marks(db).expired_position;
  std::vector<Place> found;
  const auto take = [&](const std::vector<Place>& places) {
    std::ranges::copy_if(places, std::back_inserter(found), [&](const Place& place) {
      return place >= start && place < end && place.position > expired;
    });
  };

  Rows spans = db.query(newest_first ? "SELECT minute, places FROM spans WHERE source = ? AND "
                                       "minute BETWEEN ? AND ? ORDER BY minute DESC"
                                     : "SELECT minute, places FROM spans WHERE source = ? AND "
                                       "minute BETWEEN ? AND ? ORDER BY minute",
                        unsettled.source.key, floor_divide(start.time_ns, kMinuteNs),
                        floor_divide(end.time_ns, kMinuteNs));
  // Within a minute there is no order, so a minute is read whole.
  for (std::int64_t minute = 0; spans.next();) {
    if (found.size() >= limit && spans.integer(0) != minute) break;
    minute = spans.integer(0);
    take(decode_places(minute, spans.bytes(1)));
  }
  take(unsettled.places);

  const auto before = [newest_first](const Place& a, const Place& b) {
    return newest_first ? b < a : a < b;
  };
  if (found.size() > limit) {
    std::ranges::nth_element(found, found.begin() + static_cast<std::ptrdiff_t>(limit), before);
    found.resize(limit);
  }
  std::ranges::sort(found, before);
  return found;
}

}  // namespace suavity::daemon
