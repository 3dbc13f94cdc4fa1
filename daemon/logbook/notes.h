#pragma once

#include <string>

#include "daemon/context.h"
#include "suavity/v1/alert.pb.h"
#include "suavity/v1/logbook.pb.h"

namespace suavity::daemon {

/// Registers AddNote and ListNotes.
void serve_notes(Context& context);

/// A note by the caller, for an entry of the log. Throws Error for text that cannot be one.
v1::Note write_note(Store& store, const Caller& caller, v1::Note::Kind kind, std::string text,
                    const std::string& author);

/// For appliers. Returns it with its id and time. Throws Error, with nothing changed, if the
/// logbook is full.
v1::Note store_note(Transaction& transaction, v1::Note note);

/// Fills in Alert.notes.
void attach_notes(Database& db, v1::Alert& alert);

}  // namespace suavity::daemon
