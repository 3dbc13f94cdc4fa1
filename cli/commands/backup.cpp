#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <string>
#include <system_error>

#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "suavity/v1/admin.pb.h"

namespace suavity::cli {
namespace {

namespace fs = std::filesystem;

struct Options {
  ConnectionOptions connection;
  std::string path;
  bool force = false;
};

/// The file that a signal must not leave behind.
std::atomic<const char*> partial_path = nullptr;

void remove_partial_and_end(int signal) {
  if (const char* path = partial_path) unlink(path);
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

/// A file that takes its name only once it is whole and on disk, so that a backup which fails
/// neither passes for a good one nor replaces one.
class PendingFile {
 public:
  explicit PendingFile(const std::string& path) : path_(path), partial_(path + ".partial-XXXXXX") {
    for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
      // Under nohup, for one, a signal is meant to be ignored.
      if (std::signal(signal, remove_partial_and_end) == SIG_IGN) std::signal(signal, SIG_IGN);
    }
    partial_path = partial_.c_str();
    descriptor_ = mkstemp(partial_.data());
    if (descriptor_ < 0) partial_path = nullptr;
    check(descriptor_ >= 0);
  }
  PendingFile(const PendingFile&) = delete;
  PendingFile& operator=(const PendingFile&) = delete;
  ~PendingFile() {
    close(descriptor_);
    unlink(partial_.c_str());
    partial_path = nullptr;
  }

  void append(std::string_view bytes) {
    while (!bytes.empty()) {
      const ssize_t count = write(descriptor_, bytes.data(), bytes.size());
      check(count >= 0);
      bytes.remove_prefix(count);
    }
  }

  void commit() {
    check(fsync(descriptor_) == 0 && rename(partial_.c_str(), path_.c_str()) == 0);
    // Not every file system can sync a folder, and the file is whole either way.
    const int folder = open(fs::absolute(path_).parent_path().c_str(), O_RDONLY | O_CLOEXEC);
    if (folder >= 0) {
      fsync(folder);
      close(folder);
    }
  }

 private:
  void check(bool succeeded) const {
    if (succeeded) return;
    const int error = errno;
    throw std::system_error(error, std::generic_category(), "cannot write " + path_);
  }

  std::string path_;
  std::string partial_;
  int descriptor_ = -1;
};

int back_up(const Options& options) {
  const fs::file_status target = fs::symlink_status(options.path);
  if (fs::exists(target) && !fs::is_regular_file(target)) {
    throw UsageError(fmt::format("{} is not a plain file; give a file's name", options.path));
  }
  if (fs::exists(target) && !options.force) {
    throw std::runtime_error(fmt::format("{} exists; give --force to replace it", options.path));
  }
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
