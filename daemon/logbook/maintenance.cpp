// A window's end is an entry of the log, which the leader proposes when the time has come. So the
// alerts that outlast it are notified once, whichever daemon leads by then.

#include "daemon/logbook/maintenance.h"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <optional>
#include <utility>
#include <vector>

#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/logbook/notes.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using EndHandler = std::function<void(Transaction&, const std::string&)>;

constexpr const char* kStartKind = "maintenance.start";
constexpr const char* kEndKind = "maintenance.end";
constexpr const char* kExpireKind = "maintenance.expire";
constexpr std::int64_t kLongestSeconds = 30 * 86'400;
/// How long a window that has ended is listed.
constexpr std::int64_t kListedNs = 7 * 24 * kHourNs;
constexpr int kMaxPageSize = 1000;

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.LogbookService/{}", method);
}

/// From the columns source_id, start_ns, end_ns, reason and author.
v1::Maintenance window_in(const Rows& row) {
  v1::Maintenance window;
  window.set_source_id(std::string(row.bytes(0)));
  set_ns(window.mutable_start_time(), row.integer(1));
  set_ns(window.mutable_end_time(), row.integer(2));
  window.set_reason(std::string(row.bytes(3)));
  window.set_author(std::string(row.bytes(4)));
  return window;
}

std::optional<v1::Maintenance> open_window(Database& db, const std::string& source_id) {
  Rows row = db.query(
      "SELECT source_id, start_ns, end_ns, reason, author FROM maintenance "
      "WHERE open AND source_id = ?",
      source_id);
  return row.next() ? std::optional(window_in(row)) : std::nullopt;
}

v1::ListMaintenanceResponse list_windows(Store& store, const v1::ListMaintenanceRequest& request) {
  if (!request.source_id().empty()) check_source_id(request.source_id());
  const int size = count_field("page_size", request.page_size(), kMaxPageSize, kMaxPageSize);
  const std::int64_t now = now_ns();
  const auto snapshot = store.read();
  v1::ListMaintenanceResponse response;
  // SQLite takes the other columns from the row that has the maximum.
  for (Rows row = snapshot->query(
           "SELECT source_id, start_ns, end_ns, reason, author, open, max(key) FROM maintenance "
           "WHERE end_ns > ? AND source_id >= ? AND ? IN ('', source_id) "
           "GROUP BY source_id ORDER BY source_id",
           now - kListedNs, request.page_token(), request.source_id());
       row.next();) {
    if (response.windows_size() == size) {
      response.set_next_page_token(std::string(row.bytes(0)));
      break;
    }
    v1::Maintenance& window = *response.add_windows() = window_in(row);
    window.set_active(row.integer(5) != 0 && row.integer(2) > now);
  }
  return response;
}

class Windows final : public Module {
 public:
  Windows(Context& context, EndHandler on_end) : context_(context), on_end_(std::move(on_end)) {
    context.writer.add_kind(kStartKind, std::bind_front(&Windows::apply_start, this));
    context.writer.add_kind(kEndKind, std::bind_front(&Windows::apply_end, this));
    context.writer.add_kind(kExpireKind, std::bind_front(&Windows::apply_expiry, this));
    Api& api = context.api;
    api.command<v1::StartMaintenanceRequest>(path("StartMaintenance"), Role::kOperate,
                                             std::bind_front(&Windows::start_window, this));
    api.command<v1::EndMaintenanceRequest>(path("EndMaintenance"), Role::kOperate,
                                           std::bind_front(&Windows::end_window, this));
    api.query<v1::ListMaintenanceRequest>(
        path("ListMaintenance"), Role::kRead,
        [&](const Caller&, const auto& request) { return list_windows(context.store, request); });
  }

  void load(Database& db) override { next_end_ns_ = next_end_ns(db); }

  void on_source_deleted(Transaction& transaction, const std::string& source_id) override {
    transaction.db.execute("DELETE FROM maintenance WHERE source_id = ?", source_id);
    note_change(transaction);
  }

  void tick() override {
    Log& log = context_.log;
    const auto now = SteadyClock::now();
    // An entry's time is in whole milliseconds.
    if (now_ns() - kMillisecondNs < next_end_ns_ || now < busy_until_.load() || !log.ready() ||
        !log.leader()) {
      return;
    }
    busy_until_ = now + 15s;
    try {
      log.append({.kind = kExpireKind, .payload = {}, .done = [this](const Outcome&) {
                    busy_until_ = SteadyClock::now();
                  }});
    } catch (const Error&) {
      // The log is full.
      busy_until_ = now + 1s;
    }
  }

 private:
  static std::int64_t next_end_ns(Database& db) {
    return db.integer("SELECT min(end_ns) FROM maintenance WHERE open").value_or(INT64_MAX);
  }

  void note_change(Transaction& transaction) {
    transaction.after_commit.emplace_back(
        [this, next = next_end_ns(transaction.db)] { next_end_ns_ = next; });
  }

  std::string start_window(const Caller& caller, const v1::StartMaintenanceRequest& request) {
    check_source_id(request.source_id());
    const std::int64_t seconds = request.duration().seconds();
    if (seconds < 1 || seconds > kLongestSeconds) {
      throw Error(Code::kInvalidArgument, "duration must be from 1 s to 30 days");
    }
    check_text("reason", request.reason());
    v1::Note note = write_note(context_.store, caller, v1::Note::MAINTENANCE_STARTED,
                               request.reason(), request.author());
    note.set_source_id(request.source_id());
    std::string payload;
    put_varint(payload, seconds);
    put_string(payload, note.SerializeAsString());
    return context_.log.commit(kStartKind, std::move(payload));
  }

  std::string end_window(const Caller& caller, const v1::EndMaintenanceRequest& request) {
    check_source_id(request.source_id());
    v1::Note note =
        write_note(context_.store, caller, v1::Note::MAINTENANCE_ENDED, {}, request.author());
    note.set_source_id(request.source_id());
    return context_.log.commit(kEndKind, note.SerializeAsString());
  }

  std::string apply_start(Transaction& transaction, const std::string& payload) {
    Database& db = transaction.db;
    ByteReader reader(payload);
    const auto end_ns =
        transaction.time_ns + static_cast<std::int64_t>(reader.varint()) * kSecondNs;
    const auto note = parse_stored<v1::Note>(reader.string());
    if (!db.integer("SELECT 1 FROM sources WHERE source_id = ?", note.source_id())) {
      throw source_not_found(note.source_id());
    }
    store_note(transaction, note);
    if (db.execute("UPDATE maintenance SET end_ns = ?, reason = coalesce(nullif(?, ''), reason), "
                   "author = ? WHERE open AND source_id = ?",
                   end_ns, note.text(), note.author(), note.source_id()) == 0) {
      db.execute("INSERT INTO maintenance VALUES (NULL, ?, 1, ?, ?, ?, ?)", note.source_id(),
                 transaction.time_ns, end_ns, note.text(), note.author());
    }
    note_change(transaction);
    auto window = open_window(db, note.source_id()).value_or(v1::Maintenance());
    window.set_active(true);
    return window.SerializeAsString();
  }

  std::string apply_end(Transaction& transaction, const std::string& payload) {
    const auto note = parse_request<v1::Note>(payload);
    auto window = open_window(transaction.db, note.source_id());
    if (!window) {
      throw Error(Code::kNotFound,
                  fmt::format("the source {} is not in maintenance", quote(note.source_id())));
    }
    store_note(transaction, note);
    set_ns(window->mutable_end_time(), std::min(to_ns(window->end_time()), transaction.time_ns));
    close(transaction, note.source_id());
    return window->SerializeAsString();
  }

  std::string apply_expiry(Transaction& transaction, const std::string& /*payload*/) {
    std::vector<std::string> source_ids;
    for (Rows row = transaction.db.query(
             "SELECT source_id FROM maintenance WHERE open AND end_ns <= ? ORDER BY source_id",
             transaction.time_ns);
         row.next();) {
      source_ids.emplace_back(row.bytes(0));
    }
    for (const std::string& source_id : source_ids) close(transaction, source_id);
    return {};
  }

  void close(Transaction& transaction, const std::string& source_id) {
    transaction.db.execute(
        "UPDATE maintenance SET open = 0, end_ns = min(end_ns, ?) WHERE open AND source_id = ?",
        transaction.time_ns, source_id);
    note_change(transaction);
    on_end_(transaction, source_id);
  }

  Context& context_;
  EndHandler on_end_;
  std::atomic<std::int64_t> next_end_ns_ = INT64_MAX;
  /// No expiry is proposed until the last one is applied, or this time has come.
  std::atomic<SteadyClock::time_point> busy_until_{};
};

}  // namespace

std::unique_ptr<Module> make_maintenance(Context& context, EndHandler on_end) {
  return std::make_unique<Windows>(context, std::move(on_end));
}

bool in_maintenance(Transaction& transaction, const std::string& source_id) {
  const auto window = open_window(transaction.db, source_id);
  return window && to_ns(window->end_time()) > transaction.time_ns;
}

}  // namespace suavity::daemon
