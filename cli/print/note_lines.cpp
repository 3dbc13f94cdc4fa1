#include "cli/print/note_lines.h"

#include <fmt/core.h>

#include <sstream>
#include <string>

#include "cli/print/output.h"
#include "proto/time_messages.h"
#include "suavity/v1/logbook.pb.h"

namespace suavity::cli {
namespace {

const char* deed_of(v1::Note::Kind kind) {
  switch (kind) {
    case v1::Note::ACKNOWLEDGED:
      return "acknowledged";
    case v1::Note::JUDGED_REAL_FAULT:
      return "judged a real fault";
    case v1::Note::JUDGED_NORMAL:
      return "judged normal";
    case v1::Note::MAINTENANCE_STARTED:
      return "maintenance started";
    case v1::Note::MAINTENANCE_ENDED:
      return "maintenance ended";
    default:
      return "note";
  }
}

}  // namespace

void print_note(const v1::Note& note) {
  print_line(printable(
      fmt::format("{}  {}{}: {}{}", common::format_local(proto::from_message(note.create_time())),
                  note.source_id(), note.alert_id().empty() ? "" : ", alert " + note.alert_id(),
                  deed_of(note.kind()), note.author().empty() ? "" : " by " + note.author())));
  std::istringstream text(note.text());
  for (std::string line; std::getline(text, line);) print_line("    " + printable(line));
}

}  // namespace suavity::cli
