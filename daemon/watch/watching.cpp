#include "daemon/watch/watching.h"

#include <fmt/format.h>

#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/support/bytes.h"
#include "daemon/watch/cursor.h"
#include "proto/rules.h"
#include "suavity/v1/query.pb.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr int kMaxSourceIds = 1000;
/// One response is all that a stalled watcher holds.
constexpr std::size_t kResponseBytes = 128 << 10;
constexpr std::int64_t kRowsPerRead = 20'000;

Error out_of_range(std::string_view cause) {
  return {Code::kOutOfRange, fmt::format("{}; watch again from latest or from a time", cause)};
}

/// The next readings after the cursor and up to `head`, from the tables.
Feed::Batch read_from_store(Store& store, const SourceFilter& filter, std::int64_t position,
                            std::int64_t head) {
  const Store::Snapshot db = store.read();
  if (position < read_marks(*db).expired_position) {
    throw out_of_range("the cursor is too old: readings after it have expired");
  }
  Feed::Batch batch{.readings = {}, .position = position};
  ReadingAssembler assembler(*db);
  // Empty for a source that is not wanted, or deleted.
  std::unordered_map<std::int64_t, std::string> source_ids;
  Rows rows = db->query(
      "SELECT position, source, time_ns, method, packed FROM readings WHERE position > ? AND "
      "position <= ?",
      position, head);
  std::size_t bytes = 0;
  for (std::int64_t count = 0; count < kRowsPerRead && bytes < kResponseBytes; ++count) {
    if (!rows.next()) {
      batch.position = head;
      break;
    }
    batch.position = rows.integer(0);
    const auto [source, added] = source_ids.try_emplace(rows.integer(1));
    if (added) {
      Rows row = db->query("SELECT source_id FROM sources WHERE key = ?", source->first);
      if (row.next() && filter.matches(row.bytes(0))) source->second = row.bytes(0);
    }
    if (source->second.empty()) continue;
    batch.readings.push_back(std::make_shared<LiveReading>(LiveReading{
        {rows.integer(2), batch.position},
        source->first,
        0,
        assembler.assemble(source->second, rows.integer(2), rows.integer(3), rows.bytes(4)),
        ""}));
    bytes += batch.readings.back()->body.size();
  }
  return batch;
}

/// A position before all stored readings whose time is `start_ns` or later, and not long before.
std::int64_t position_before(Store& store, const Feed& feed, const SourceFilter& filter,
                             std::int64_t start_ns, std::int64_t head) {
  std::int64_t first = head + 1;
  std::int64_t expired = 0;
  const std::int64_t hour = floor_divide(start_ns, kHourNs);
  for (const SourceView& source : feed.sources()) {
    if (!filter.matches(source.source_id)) continue;
    if (const auto unsettled = feed.unsettled(source.source_id)) {
      for (const Place& place : unsettled->places) {
        if (place.time_ns >= start_ns) first = std::min(first, place.position);
      }
    }
    const Store::Snapshot db = store.read();
    expired = read_marks(*db).expired_position;
    const auto in_first_hour = db->integer(
        "SELECT min(first_position) FROM spans WHERE source = ? AND minute >= ? AND minute < ?",
        source.key, floor_divide(start_ns, kMinuteNs), (hour + 1) * 60);
    const auto later = db->integer(
        "SELECT min(first_position) FROM hours WHERE source = ? AND start > ?", source.key, hour);
    first = std::min({first, in_first_hour.value_or(first), later.value_or(first)});
    if (first - 1 <= expired) break;
  }
  return std::max(first - 1, expired);
}

/// Holds nothing but a cursor: it takes what follows that from memory while it keeps up, and from
/// the store when it does not. So the two cannot disagree where they meet.
class WatchHandler final : public Handler {
 public:
  WatchHandler(Context& context, Feed& feed, Call& call)
      : context_(context), feed_(feed), call_(call) {}

  void on_request(std::string bytes) override {
    const auto request = parse_request<v1::WatchReadingsRequest>(bytes);
    read_filter(request);
    omit_detail_ = request.omit_detail();
    subscription_ = feed_.subscribe(*filter_, [this] {
      if (!woken_.exchange(true)) call_.post([this] { pump(); });
    });
    cursor_ = {context_.writer.progress().identity.log_id, feed_.head()};
    if (request.latest()) {
      Feed::Batch batch = feed_.latest(*filter_);
      latest_.assign(batch.readings.begin(), batch.readings.end());
      cursor_.position = batch.position;
    } else if (request.has_start_time()) {
      start_at(time_field_ns("start_time", request.start_time()));
    } else if (!request.cursor().empty()) {
      resume(request.cursor());
    }
    pump();
  }

  void on_sent() override { pump(); }

  void on_tick() override {
    if (subscription_) pump();
  }

 private:
  void read_filter(const v1::WatchReadingsRequest& request) {
    if (request.source_ids_size() > kMaxSourceIds) {
      throw Error(
          Code::kInvalidArgument,
          fmt::format("source_ids may have at most {} items; use source_prefix", kMaxSourceIds));
    }
    for (const std::string& source_id : request.source_ids()) check_source_id(source_id);
    check_source_prefix(request.source_prefix());
    filter_ = std::make_shared<SourceFilter>(
        SourceFilter::Ids(request.source_ids().begin(), request.source_ids().end()),
        request.source_prefix());
  }

  void start_at(std::int64_t start_ns) {
    cursor_.filtered_position = cursor_.position;
    cursor_.start_ns = start_ns;
    busy_ = true;
    call_.offload([this, &store = context_.store, &feed = feed_, filter = filter_, start_ns,
                   head = cursor_.position] {
      return [this, position = position_before(store, feed, *filter, start_ns, head)] {
        cursor_.position = position;
        busy_ = false;
        pump();
      };
    });
  }

  void resume(const std::string& text) {
    const auto cursor = Cursor::decode(text);
    if (!cursor) throw Error(Code::kInvalidArgument, "cursor is not one that a watch gave out");
    // In a cluster it may come from a daemon that is further on, and this one will get there.
    const bool ahead = cursor->position > cursor_.position && !context_.log.clustered();
    if (cursor->log_id != cursor_.log_id || ahead) {
      throw out_of_range("the cursor is from another store, or from before a backup was restored");
    }
    cursor_ = *cursor;
  }

  void pump() {
    if (busy_ || call_.unsent() > 0) return;
    woken_ = false;
    if (!latest_.empty()) return send_latest();
    if (const auto batch = feed_.after(cursor_.position, *filter_, kResponseBytes)) {
      return deliver(*batch);
    }
    busy_ = true;
    // The handler may be gone while this runs, so only the returned task may use it.
    call_.offload([this, &store = context_.store, filter = filter_, position = cursor_.position,
                   head = feed_.head()] {
      return [this, batch = read_from_store(store, *filter, position, head)] {
        busy_ = false;
        deliver(batch);
      };
    });
  }

  void send_latest() {
    std::string readings;
    for (; !latest_.empty() && readings.size() < kResponseBytes; latest_.pop_front()) {
      append(readings, *latest_.front());
    }
    send(std::move(readings), latest_.empty() && cursor_.position == feed_.head());
  }

  void deliver(const Feed::Batch& batch) {
    std::string readings;
    for (const auto& reading : batch.readings) {
      const Place& place = reading->place;
      if (place.position > cursor_.filtered_position || place.time_ns >= cursor_.start_ns) {
        append(readings, *reading);
      }
    }
    cursor_.position = batch.position;
    // A second is left for the tick's own interval.
    const bool progress_due = SteadyClock::now() >= last_sent_ + proto::kWatchProgressInterval - 1s;
    if (!readings.empty() || progress_due || (batch.caught_up && !said_caught_up_)) {
      send(std::move(readings), batch.caught_up);
    } else if (!batch.caught_up) {
      call_.post([this] { pump(); });
    }
  }

  void append(std::string& readings, const LiveReading& reading) const {
    const std::string_view detail = omit_detail_ ? std::string_view() : reading.detail;
    put_varint(readings, v1::WatchReadingsResponse::kReadingsFieldNumber << 3 | WireField::kString);
    put_varint(readings, reading.body.size() + detail.size());
    readings.append(reading.body).append(detail);
  }

  void send(std::string readings, bool caught_up) {
    v1::WatchReadingsResponse response;
    if (latest_.empty()) response.set_cursor(cursor_.encode());
    response.set_caught_up(caught_up);
    set_ns(response.mutable_send_time(), now_ns());
    response.AppendToString(&readings);
    call_.send(std::move(readings));
    said_caught_up_ = caught_up;
    last_sent_ = SteadyClock::now();
  }

  Context& context_;
  Feed& feed_;
  Call& call_;
  std::shared_ptr<const SourceFilter> filter_;
  bool omit_detail_ = false;
  Cursor cursor_;
  std::deque<std::shared_ptr<const LiveReading>> latest_;
  /// The store is being read.
  bool busy_ = false;
  bool said_caught_up_ = false;
  SteadyClock::time_point last_sent_ = SteadyClock::now() - proto::kWatchProgressInterval;
  /// Stays set while the client is behind, so that a stalled one is not woken at every commit.
  std::atomic<bool> woken_ = false;
  // Last, so that it ends before anything that it uses.
  std::shared_ptr<void> subscription_;
};

}  // namespace

void serve_watching(Context& context, Feed& feed) {
  context.api.stream("/suavity.v1.ReadingService/WatchReadings", Role::kRead, [&](Call& call) {
    return std::make_unique<WatchHandler>(context, feed, call);
  });
}

}  // namespace suavity::daemon
