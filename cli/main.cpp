#include "cli/arguments/command.h"
#include "cli/commands/commands.h"

namespace suavity::cli {
namespace {

/// In the order of the help.
void add_commands(Command program) {
  add_analyze(program);
  add_listen(program);
  add_sources(program);
  add_watch(program);
  add_history(program);
  add_hours(program);
  add_clip(program);
  add_baseline(program);
  add_alerts(program);
  add_notes(program);
  add_maintenance(program);
  add_outputs(program);
  add_backup(program);
  add_token(program);
  program.footer("Exit status: 0 on success, 1 on failure, 2 on wrong usage.");
}

}  // namespace
}  // namespace suavity::cli

int main(int argc, char** argv) {
  return suavity::cli::Command::run(argc, argv, suavity::cli::add_commands);
}
