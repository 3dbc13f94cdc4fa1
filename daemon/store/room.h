#pragma once

#include <cstdint>
#include <filesystem>

namespace suavity::daemon {

/// Claims room on the disk for a file to grow into. SQLite does that by writing to each block,
/// which wears a flash disk as much as the data does later.
///
/// To close a file ends all of the process's locks on it. So this must outlive SQLite's
/// connections to the file.
class Room {
 public:
  explicit Room(const std::filesystem::path& file);
  Room(const Room&) = delete;
  Room& operator=(const Room&) = delete;
  ~Room();

  /// Makes the file at least this long, if the file system can and has the room.
  void claim(std::int64_t bytes) const;

 private:
  int descriptor_;
};

}  // namespace suavity::daemon
