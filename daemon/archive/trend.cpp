#include "daemon/archive/trend.h"

#include <algorithm>
#include <map>

#include "daemon/archive/packing.h"
#include "daemon/archive/summary.h"
#include "daemon/archive/tables.h"
#include "daemon/support/clock.h"
#include "proto/rules.h"
#include "suavity/v1/query.pb.h"

namespace suavity::daemon {
namespace {

// The three resolutions, in seconds.
constexpr std::int64_t kSecond = 1;
constexpr std::int64_t kMinute = 60;
constexpr std::int64_t kHour = 3600;

/// More readings than this would take too long, so their minutes are read instead.
constexpr std::int64_t kMaxReadings = 100'000;

/// Whole buckets from `start` to `end`, made of data with the resolution `unit`.
struct Grid {
  std::int64_t unit = 0;
  std::int64_t width = 0;
  std::int64_t start = 0;
  std::int64_t end = 0;

  [[nodiscard]] std::int64_t count() const { return (end - start) / width; }
};

Grid grid_of(std::int64_t start, std::int64_t end, std::int64_t width) {
  if (width > kMinute) width = ceil_divide(width, kMinute) * kMinute;
  if (width > kHour) width = ceil_divide(width, kHour) * kHour;
  const std::int64_t unit = width >= kHour ? kHour : width >= kMinute ? kMinute : kSecond;
  return {unit, width, floor_divide(start, width) * width, ceil_divide(end, width) * width};
}

Grid choose_grid(std::int64_t start, std::int64_t end, std::int64_t max_buckets,
                 std::int64_t min_width) {
  Grid grid = grid_of(start, end, std::max(min_width, ceil_divide(end - start, max_buckets)));
  if (grid.count() <= max_buckets) return grid;
  // Lining the buckets up took one more.
  if (max_buckets > 1) return grid_of(start, end, ceil_divide(end - start, max_buckets - 1));
  for (;;) {
    const std::int64_t first = floor_divide(start, grid.unit) * grid.unit;
    const Grid wider = grid_of(start, end, std::max(grid.width, end - first));
    if (wider.unit == grid.unit) return {wider.unit, wider.width, first, first + wider.width};
    grid = wider;
  }
}

std::int64_t clamped_ns(std::int64_t seconds) {
  return std::clamp(seconds, -kTimeRangeSeconds - 1, kTimeRangeSeconds + 1) * kSecondNs;
}

class TrendReader {
 public:
  TrendReader(Database& db, const Feed::Unsettled& unsettled)
      : db_(db), unsettled_(unsettled), key_(unsettled.source.key), marks_(read_marks(db)) {}

  std::string read(const TrendQuery& query) {
    const auto [first, last] = extent();
    const std::int64_t start = query.start.value_or(first);
    const std::int64_t end = query.end.value_or(last);
    const bool empty = first >= last || start >= end;
    grid_ = choose_grid(empty ? 0 : start, empty ? 1 : end, query.max_buckets,
                        query.min_bucket_seconds);
    if (empty) return serialise();

    if (grid_.unit == kSecond && !readings_serve()) {
      grid_ = choose_grid(start, end, query.max_buckets, kMinute);
    }
    if (grid_.unit < kHour && !minutes_serve()) {
      grid_ = choose_grid(start, end, query.max_buckets, kHour);
    }
    if (grid_.unit == kSecond) {
      add_readings(find_places(db_, unsettled_, {clamped_ns(grid_.start), 0},
                               {clamped_ns(grid_.end), 0}, SIZE_MAX, false));
    } else {
      add_roll_ups();
      add_readings(unsettled_.places);
    }
    return serialise();
  }

 private:
  struct Bucket {
    Summary summary;
    std::vector<std::int64_t> methods;
  };

  /// From the source's first reading to just after its last, as exactly as the roll-ups say.
  std::pair<std::int64_t, std::int64_t> extent() {
    std::int64_t first = INT64_MAX;
    std::int64_t last = INT64_MIN;
    if (const auto hour = db_.integer("SELECT min(start) FROM hours WHERE source = ?", key_)) {
      const auto minute = db_.integer("SELECT min(start) FROM minutes WHERE source = ?", key_);
      first = minute && floor_divide(*minute, 60) == hour ? *minute * kMinute : *hour * kHour;
    }
    if (const auto hour = db_.integer("SELECT max(start) FROM hours WHERE source = ?", key_)) {
      const auto minute = db_.integer("SELECT max(start) FROM minutes WHERE source = ?", key_);
      last = minute && floor_divide(*minute, 60) == hour ? (*minute + 1) * kMinute
                                                         : (*hour + 1) * kHour;
    }
    for (const Place& place : unsettled_.places) {
      first = std::min(first, floor_divide(place.time_ns, kSecondNs));
      last = std::max(last, floor_divide(place.time_ns, kSecondNs) + 1);
    }
    return {first, last};
  }

  bool readings_serve() {
    Rows rows = db_.query(
        "SELECT first_position, summary FROM minutes WHERE source = ? AND start >= ? AND start < ?",
        key_, floor_divide(grid_.start, kMinute), ceil_divide(grid_.end, kMinute));
    for (Summary all; rows.next();) {
      all.add_encoded(rows.bytes(1));
      if (rows.integer(0) <= marks_.expired_position || all.reading_count() > kMaxReadings) {
        return false;
      }
    }
    return true;
  }

  bool minutes_serve() {
    return !db_.integer(
        "SELECT 1 FROM hours WHERE source = ? AND start >= ? AND start < ? AND +first_arrival <= ?",
        key_, floor_divide(grid_.start, kHour), ceil_divide(grid_.end, kHour),
        marks_.expired_minutes);
  }

  Summary& summary_at(std::int64_t time, std::int64_t method) {
    Bucket& bucket = buckets_[(time - grid_.start) / grid_.width];
    if (method != 0 && std::ranges::find(bucket.methods, method) == bucket.methods.end()) {
      bucket.methods.push_back(method);
    }
    return bucket.summary;
  }

  void add_roll_ups() {
    Rows rows = db_.query(grid_.unit == kHour ? "SELECT start, method, summary FROM hours WHERE "
                                                "source = ? AND start >= ? AND start < ?"
                                              : "SELECT start, method, summary FROM minutes WHERE "
                                                "source = ? AND start >= ? AND start < ?",
                          key_, grid_.start / grid_.unit, grid_.end / grid_.unit);
    while (rows.next()) {
      summary_at(rows.integer(0) * grid_.unit, rows.integer(1)).add_encoded(rows.bytes(2));
    }
  }

  void add_readings(const std::vector<Place>& places) {
    v1::Reading reading;
    for (const Place& place : places) {
      const std::int64_t time = floor_divide(place.time_ns, kSecondNs);
      if (time < grid_.start || time >= grid_.end) continue;
      const std::int64_t method = read_stored(db_, place.position, reading);
      summary_at(time, method).add(reading);
    }
  }

  std::string serialise() {
    v1::Trend trend;
    trend.mutable_bucket_duration()->set_seconds(grid_.width);
    ReadingAssembler assembler(db_);
    std::map<std::int64_t, int> method_indexes;
    std::string buckets;
    v1::TrendBucket message;
    for (const auto& [index, bucket] : buckets_) {
      message.Clear();
      message.mutable_start_time()->set_seconds(grid_.start + index * grid_.width);
      bucket.summary.fill(message);
      for (const std::int64_t method : bucket.methods) {
        const auto [known, added] = method_indexes.try_emplace(method, trend.methods_size());
        if (added) trend.add_methods()->ParseFromString(assembler.method(method));
        message.add_method_indexes(known->second);
      }
      put_field(buckets, v1::Trend::kBucketsFieldNumber, message.SerializeAsString());
    }
    std::string bytes = trend.SerializeAsString() + buckets;
    if (bytes.size() > proto::kMaxMessageBytes) {
      throw Error(Code::kResourceExhausted, "the trend has too many methods; ask for less time");
    }
    return bytes;
  }

  Database& db_;
  const Feed::Unsettled& unsettled_;
  const std::int64_t key_;
  const Marks marks_;
  Grid grid_;
  std::map<std::int64_t, Bucket> buckets_;
};

}  // namespace

std::string read_trend(Store& store, const Feed& feed, const TrendQuery& query) {
  Feed::Unsettled unsettled = find_unsettled(feed, query.source_id);
  const Store::Snapshot db = store.read();
  drop_settled(*db, unsettled);
  return TrendReader(*db, unsettled).read(query);
}

}  // namespace suavity::daemon
