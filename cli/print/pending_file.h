#pragma once

#include <string>
#include <string_view>

namespace suavity::cli {

/// A file that takes its name only once it is whole and on disk, so that a download which fails
/// neither passes for a good one nor replaces one. Only its owner can read it. One at a time.
class PendingFile {
 public:
  /// Throws unless `path` is new, or a plain file that may be replaced.
  static void check_target(const std::string& path, bool replace);

  explicit PendingFile(const std::string& path);
  PendingFile(const PendingFile&) = delete;
  PendingFile& operator=(const PendingFile&) = delete;
  ~PendingFile();

  void append(std::string_view bytes);
  void commit();

 private:
  void check(bool succeeded) const;

  std::string path_;
  std::string partial_;
  int descriptor_ = -1;
};

}  // namespace suavity::cli
