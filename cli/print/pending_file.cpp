#include "cli/print/pending_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "cli/arguments/command.h"

namespace suavity::cli {
namespace {

namespace fs = std::filesystem;

/// The file that a signal must not leave behind.
std::atomic<const char*> partial_path = nullptr;

void remove_partial_and_end(int signal) {
  if (const char* path = partial_path) unlink(path);
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

}  // namespace

void PendingFile::check_target(const std::string& path, bool replace) {
  const fs::file_status target = fs::symlink_status(path);
  if (fs::exists(target) && !fs::is_regular_file(target)) {
    throw UsageError(fmt::format("{} is not a plain file; give a file's name", path));
  }
  if (fs::exists(target) && !replace) {
    throw std::runtime_error(fmt::format("{} exists; give --force to replace it", path));
  }
}

PendingFile::PendingFile(const std::string& path)
    : path_(path), partial_(path + ".partial-XXXXXX") {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    // Under nohup, for one, a signal is meant to be ignored.
    if (std::signal(signal, remove_partial_and_end) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
  partial_path = partial_.c_str();
  descriptor_ = mkstemp(partial_.data());
  if (descriptor_ < 0) partial_path = nullptr;
  check(descriptor_ >= 0);
}

PendingFile::~PendingFile() {
  close(descriptor_);
  unlink(partial_.c_str());
  partial_path = nullptr;
}

void PendingFile::append(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor_, bytes.data(), bytes.size());
    check(count >= 0);
    bytes.remove_prefix(count);
  }
}

void PendingFile::commit() {
  check(fsync(descriptor_) == 0 && rename(partial_.c_str(), path_.c_str()) == 0);
  // Not every file system can sync a folder, and the file is whole either way.
  const int folder = open(fs::absolute(path_).parent_path().c_str(), O_RDONLY | O_CLOEXEC);
  if (folder >= 0) {
    fsync(folder);
    close(folder);
  }
}

void PendingFile::check(bool succeeded) const {
  if (succeeded) return;
  const int error = errno;
  throw std::system_error(error, std::generic_category(), "cannot write " + path_);
}

}  // namespace suavity::cli
