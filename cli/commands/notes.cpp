#include <string>

#include "cli/arguments/author.h"
#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/note_lines.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "proto/convert.h"
#include "suavity/v1/logbook.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::string source_id;
  std::string alert_id;
  std::string text;
  std::string author;
  bool json = false;
};

int list(const Options& options) {
  Client client(options.connection);
  v1::ListNotesRequest request;
  request.set_source_id(options.source_id);
  request.set_alert_id(common::valid_utf8(options.alert_id));
  bool any = false;
  do {
    const auto page = client.call<v1::ListNotesResponse>("LogbookService/ListNotes", request);
    for (const v1::Note& note : page.notes()) {
      any = true;
      if (options.json) {
        print_line(proto::to_json(note));
      } else {
        print_note(note);
      }
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  if (!any && !options.json) print_message("no notes");
  return kExitSuccess;
}

int add(const Options& options) {
  if (options.source_id.empty() && options.alert_id.empty()) {
    throw UsageError("give --source-id or --alert");
  }
  v1::AddNoteRequest request;
  v1::Note& note = *request.mutable_note();
  note.set_source_id(options.source_id);
  note.set_alert_id(common::valid_utf8(options.alert_id));
  note.set_text(common::valid_utf8(options.text));
  note.set_author(author_of(options.author, options.connection));
  const auto stored = Client(options.connection).call<v1::Note>("LogbookService/AddNote", request);
  if (options.json) print_line(proto::to_json(stored));
  return kExitSuccess;
}

Options& add_options(Command command) {
  auto& options = command.make<Options>();
  command.option("--source-id", "ID", source_id_into(options.source_id), "On this machine");
  command.option("--alert", "ID", options.alert_id, "On this alert");
  command.flag("--json", options.json, "Print JSON, one note a line");
  add_connection_options(command, options.connection);
  return options;
}

void add_add(Command notes) {
  Command command = notes.subcommand("add", "Write a note on a machine or an alert");
  Options& options = add_options(command);
  command.option("TEXT", "", options.text, "Up to 4,000 bytes").required();
  add_author_option(command, options.author);
  command.footer(
      "Example:\n"
      "  suavity notes add --alert 12 \"Drain valve replaced; listen again tonight\"");
  command.action([&options] { return add(options); });
}

}  // namespace

void add_notes(Command program) {
  Command command = program.subcommand("notes", "List notes, the newest first, and write them");
  const Options& options = add_options(command);
  command.action([&options] { return list(options); });
  add_add(command);
}

}  // namespace suavity::cli
