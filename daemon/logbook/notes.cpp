#include "daemon/logbook/notes.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "daemon/alerts/records.h"
#include "daemon/alerts/service.h"
#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "suavity/v1/admin.pb.h"

namespace suavity::daemon {
namespace {

constexpr const char* kAddKind = "note.add";
constexpr std::size_t kMaxTextBytes = 4000;
constexpr std::int64_t kMaxNotes = 1'000'000;
constexpr int kMaxPageSize = 500;
constexpr int kNotesInAlert = 20;

std::string token_name(Store& store, const std::string& token_id) {
  const auto snapshot = store.read();
  Rows row = snapshot->query("SELECT token FROM tokens WHERE token_id = ?", token_id);
  return row.next() ? parse_stored<v1::Token>(row.bytes(0)).display_name() : std::string();
}

std::string apply_note(Transaction& transaction, const std::string& payload) {
  auto note = parse_request<v1::Note>(payload);
  if (!note.alert_id().empty()) {
    const v1::Alert alert = stored_alert(transaction.db, note.alert_id());
    if (!note.source_id().empty() && note.source_id() != alert.source_id()) {
      throw Error(Code::kInvalidArgument,
                  fmt::format("alert {} is about {}, not {}", alert.alert_id(),
                              quote(alert.source_id()), quote(note.source_id())));
    }
    note.set_alert_id(alert.alert_id());
    note.set_source_id(alert.source_id());
  } else if (!transaction.db.integer("SELECT 1 FROM sources WHERE source_id = ?",
                                     note.source_id())) {
    throw source_not_found(note.source_id());
  }
  return store_note(transaction, std::move(note)).SerializeAsString();
}

std::string add_note(Context& context, const Caller& caller, const v1::Note& wanted) {
  if (wanted.text().find_first_not_of(" \t\r\n") == std::string::npos) {
    throw Error(Code::kInvalidArgument, "the note has no text");
  }
  if (wanted.alert_id().empty() || !wanted.source_id().empty()) check_source_id(wanted.source_id());
  check_text("alert_id", wanted.alert_id());
  v1::Note note =
      write_note(context.store, caller, v1::Note::KIND_UNSPECIFIED, wanted.text(), wanted.author());
  note.set_source_id(wanted.source_id());
  note.set_alert_id(wanted.alert_id());
  return context.log.commit(kAddKind, note.SerializeAsString());
}

v1::ListNotesResponse list_notes(Store& store, const v1::ListNotesRequest& request) {
  const std::string& source_id = request.source_id();
  if (!source_id.empty()) check_source_id(source_id);
  const auto alert_key = parse_key(request.alert_id());
  if (!alert_key && !request.alert_id().empty()) throw no_alert(request.alert_id());
  const int size = count_field("page_size", request.page_size(), kMaxPageSize, kMaxPageSize);
  const auto from = request.page_token().empty() ? INT64_MAX : parse_key(request.page_token());
  if (!from) throw bad_page_token();

  const auto snapshot = store.read();
  // One statement for each index.
  Rows row =
      alert_key ? snapshot->query(
                      "SELECT key, note FROM notes WHERE key <= ?1 AND alert = ?2 AND "
                      "alert > 0 AND ?3 IN ('', source_id) ORDER BY key DESC",
                      *from, *alert_key, source_id)
      : source_id.empty()
          ? snapshot->query("SELECT key, note FROM notes WHERE key <= ? ORDER BY key DESC", *from)
          : snapshot->query(
                "SELECT key, note FROM notes WHERE key <= ? AND source_id = ? "
                "ORDER BY key DESC",
                *from, source_id);
  v1::ListNotesResponse response;
  while (row.next()) {
    if (response.notes_size() == size) {
      response.set_next_page_token(std::to_string(row.integer(0)));
      break;
    }
    *response.add_notes() = parse_stored<v1::Note>(row.bytes(1));
  }
  return response;
}

}  // namespace

v1::Note write_note(Store& store, const Caller& caller, v1::Note::Kind kind, std::string text,
                    const std::string& author) {
  std::erase(text, '\r');
  std::string in_one_line = text;
  std::ranges::replace_if(in_one_line, [](char c) { return c == '\n' || c == '\t'; }, ' ');
  check_text("the note", in_one_line, kMaxTextBytes);
  check_text("author", author);
  v1::Note note;
  note.set_kind(kind);
  note.set_text(std::move(text));
  note.set_author(author.empty() ? token_name(store, caller.token_id) : author);
  note.set_token_id(caller.token_id);
  return note;
}

v1::Note store_note(Transaction& transaction, v1::Note note) {
  const std::int64_t key = transaction.db.integer("SELECT max(key) FROM notes").value_or(0) + 1;
  if (key > kMaxNotes) {
    throw Error(Code::kResourceExhausted,
                fmt::format("there are {} notes, which is the limit", kMaxNotes));
  }
  note.set_note_id(std::to_string(key));
  set_ns(note.mutable_create_time(), transaction.time_ns);
  transaction.db.execute("INSERT INTO notes VALUES (?, ?, ?, ?)", key, note.source_id(),
                         parse_key(note.alert_id()).value_or(0), Blob{note.SerializeAsString()});
  return note;
}

void attach_notes(Database& db, v1::Alert& alert) {
  for (Rows row = db.query("SELECT note FROM notes WHERE alert = ? ORDER BY key DESC LIMIT ?",
                           parse_key(alert.alert_id()).value_or(-1), kNotesInAlert);
       row.next();) {
    *alert.add_notes() = parse_stored<v1::Note>(row.bytes(0));
  }
}

void serve_notes(Context& context) {
  context.writer.add_kind(kAddKind, apply_note);
  context.api.command<v1::AddNoteRequest>("/suavity.v1.LogbookService/AddNote", Role::kOperate,
                                          [&](const Caller& caller, const auto& request) {
                                            return add_note(context, caller, request.note());
                                          });
  context.api.query<v1::ListNotesRequest>(
      "/suavity.v1.LogbookService/ListNotes", Role::kRead,
      [&](const Caller&, const auto& request) { return list_notes(context.store, request); });
}

}  // namespace suavity::daemon
