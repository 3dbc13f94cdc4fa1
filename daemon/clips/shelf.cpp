#include "daemon/clips/shelf.h"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "daemon/api/fields.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

/// A clip that is not whole by then lost its daemon on the way.
constexpr std::int64_t kUnfinishedSeconds = 3600;
constexpr std::int64_t kClipsPerSlice = 2;
constexpr std::string_view kPageTokenStart = "c1";

/// The store otherwise leaves freed pages as they are, and the sound with them.
class SecureDeletion {
 public:
  explicit SecureDeletion(Database& db) : db_(db) { db_.script("PRAGMA secure_delete = ON"); }
  SecureDeletion(const SecureDeletion&) = delete;
  SecureDeletion& operator=(const SecureDeletion&) = delete;
  ~SecureDeletion() {
    try {
      db_.script("PRAGMA secure_delete = FAST");
    } catch (const StoreError& error) {
      log_warning(error.what());
    }
  }

 private:
  Database& db_;
};

/// Takes the clips' keys.
std::int64_t delete_all(Database& db, Rows rows) {
  std::vector<std::int64_t> keys;
  while (rows.next()) keys.push_back(rows.integer(0));
  if (keys.empty()) return 0;
  const SecureDeletion secure(db);
  for (const std::int64_t key : keys) {
    db.execute("DELETE FROM clip_pieces WHERE clip = ?", key);
    db.execute("DELETE FROM clips WHERE key = ?", key);
  }
  return std::ssize(keys);
}

std::int64_t seconds_of(std::chrono::milliseconds keep) {
  return std::chrono::ceil<std::chrono::seconds>(keep).count();
}

}  // namespace

bool shelve_piece(Transaction& transaction, const v1::Clip& clip, std::int64_t offset,
                  std::string_view data) {
  Database& db = transaction.db;
  const int kind = clip.kind();
  const int duty = clip.duty();
  if (offset == 0 && db.integer("SELECT 1 FROM sources WHERE source_id = ?", clip.source_id())) {
    db.execute("INSERT OR IGNORE INTO clips VALUES (?, ?, ?, ?, ?, ?, ?, 0, 0, ?)",
               transaction.position, clip.clip_id(), clip.source_id(), kind, clip.alert_id(), duty,
               transaction.age_seconds, Blob{clip.SerializeAsString()});
  }
  const auto key = db.integer("SELECT key FROM clips WHERE clip_id = ? AND bytes = ? AND NOT whole",
                              clip.clip_id(), offset);
  if (!key) return false;
  const std::int64_t bytes = offset + std::ssize(data);
  const bool whole = bytes >= clip.size_bytes();
  db.execute("INSERT INTO clip_pieces VALUES (?, ?, ?)", *key, offset, Blob{data});
  db.execute("UPDATE clips SET bytes = ?, whole = ? WHERE key = ?", bytes, whole, *key);
  if (whole && clip.kind() == v1::Clip::NORMAL) {
    delete_all(db, db.query("SELECT key FROM clips WHERE source_id = ? AND kind = ? AND duty = ? "
                            "AND key < ?",
                            clip.source_id(), kind, duty, *key));
  }
  return whole;
}

std::int64_t delete_clip(Database& db, const std::string& clip_id) {
  return delete_all(db, db.query("SELECT key FROM clips WHERE clip_id = ?", clip_id));
}

std::int64_t delete_clips_of(Database& db, const std::string& source_id) {
  return delete_all(db, db.query("SELECT key FROM clips WHERE source_id = ?", source_id));
}

std::int64_t delete_oldest_clip(Database& db) {
  return delete_all(
      db, db.query("SELECT key FROM clips ORDER BY kind = ?, key LIMIT 1", int{v1::Clip::NORMAL}));
}

std::int64_t expire_clips(Transaction& transaction, const ClipsConfig& config) {
  Database& db = transaction.db;
  std::int64_t count = 0;
  for (int kind = v1::Clip::Kind_MIN; kind <= v1::Clip::Kind_MAX; ++kind) {
    const std::int64_t keep =
        seconds_of(kind == v1::Clip::NORMAL ? config.keep_normal : config.keep);
    for (const bool whole : {false, true}) {
      count += delete_all(
          db,
          db.query("SELECT key FROM clips WHERE whole = ? AND kind = ? AND arrival < ? LIMIT ?",
                   whole, kind,
                   transaction.age_seconds - (whole ? keep : std::min(keep, kUnfinishedSeconds)),
                   kClipsPerSlice - count));
    }
  }
  return count;
}

std::int64_t trim_clips(Database& db, const ClipsConfig& config) {
  const bool too_large = config.max_bytes != 0 &&
                         db.integer("SELECT sum(bytes) FROM clips").value_or(0) > config.max_bytes;
  return too_large ? delete_oldest_clip(db) : 0;
}

v1::ListClipsResponse list_clips(Database& db, const v1::ListClipsRequest& request) {
  if (!request.source_id().empty()) check_source_id(request.source_id());
  std::int64_t before = INT64_MAX;
  if (std::string_view token = request.page_token(); !token.empty()) {
    if (!token.starts_with(kPageTokenStart)) throw bad_page_token();
    token.remove_prefix(kPageTokenStart.size());
    if (!take_dotted_number(token, before) || !token.empty()) throw bad_page_token();
  }
  std::size_t room = count_field("page_size", request.page_size(), 1000, 1000);
  v1::ListClipsResponse response;
  const char* sql =
      request.source_id().empty()
          ? "SELECT key, clip FROM clips WHERE whole AND key < ?1 AND ?2 = '' AND ?3 IN (0, kind) "
            "AND ?4 IN ('', alert_id) ORDER BY key DESC"
          : "SELECT key, clip FROM clips WHERE whole AND key < ?1 AND source_id = ?2 AND "
            "?3 IN (0, kind) AND ?4 IN ('', alert_id) ORDER BY key DESC";
  for (Rows rows =
           db.query(sql, before, request.source_id(), int{request.kind()}, request.alert_id());
       rows.next(); --room) {
    if (room == 0) {
      response.set_next_page_token(fmt::format("{}.{}", kPageTokenStart, before));
      break;
    }
    before = rows.integer(0);
    *response.add_clips() = parse_stored<v1::Clip>(rows.bytes(1));
  }
  return response;
}

v1::ReadClipResponse read_clip(Database& db, const v1::ReadClipRequest& request) {
  Rows clip =
      db.query("SELECT key, clip FROM clips WHERE whole AND clip_id = ?", request.clip_id());
  if (!clip.next()) {
    throw Error(Code::kNotFound,
                fmt::format("there is no clip {}; it may have expired", quote(request.clip_id())));
  }
  Rows piece = db.query("SELECT data FROM clip_pieces WHERE clip = ? AND start = ?",
                        clip.integer(0), request.offset());
  if (!piece.next()) throw Error(Code::kInvalidArgument, "offset is neither 0 nor a next_offset");
  v1::ReadClipResponse response;
  *response.mutable_clip() = parse_stored<v1::Clip>(clip.bytes(1));
  response.set_data(std::string(piece.bytes(0)));
  const std::size_t end = request.offset() + response.data().size();
  if (end < response.clip().size_bytes()) response.set_next_offset(end);
  return response;
}

}  // namespace suavity::daemon
