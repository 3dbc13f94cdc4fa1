#include <fmt/core.h>

#include <string>

#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "cli/print/pending_file.h"
#include "suavity/v1/admin.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::string path;
  bool force = false;
};

int back_up(const Options& options) {
  PendingFile::check_target(options.path, options.force);
  Client client(options.connection);
  PendingFile file(options.path);
  std::uint64_t bytes = 0;
  v1::DownloadBackupResponse piece;
  // The first piece comes only when the daemon has copied the whole store.
  client.stream(
      "AdminService/DownloadBackup", v1::DownloadBackupRequest(), piece,
      [&] {
        file.append(piece.data());
        bytes += piece.data().size();
        return true;
      },
      std::chrono::hours(6));
  if (bytes == 0 || bytes != piece.total_bytes()) {
    throw std::runtime_error("the backup is incomplete; try again");
  }
  file.commit();
  print_message(
      fmt::format("wrote {} ({:.1f} MB)", options.path, static_cast<double>(bytes) / 1e6));
  return kExitSuccess;
}

}  // namespace

void add_backup(Command program) {
  Command command = program.subcommand("backup", "Copy a running daemon's store to a file");
  auto& options = command.make<Options>();
  command.option("FILE", "", options.path, "Where to write the copy").required();
  command.flag("--force", options.force, "Replace FILE if it exists");
  add_connection_options(command, options.connection);
  command.footer(
      "To restore: stop suavityd, put FILE into an empty data folder as suavity.db, and start it.");
  command.action([&options] { return back_up(options); });
}

}  // namespace suavity::cli
