#pragma once

#include "cli/arguments/command.h"

namespace suavity::cli {

// Each adds one subcommand to the program, and has a file of that name in this folder.
void add_alerts(Command program);
void add_analyze(Command program);
void add_baseline(Command program);
void add_backup(Command program);
void add_clip(Command program);
void add_history(Command program);
void add_hours(Command program);
void add_listen(Command program);
void add_maintenance(Command program);
void add_notes(Command program);
void add_outputs(Command program);
void add_sources(Command program);
void add_token(Command program);
void add_watch(Command program);

}  // namespace suavity::cli
