#include "daemon/store/room.h"

#include <fcntl.h>
#include <unistd.h>

namespace suavity::daemon {

Room::Room(const std::filesystem::path& file)
    : descriptor_(open(file.c_str(), O_WRONLY | O_CLOEXEC)) {}

Room::~Room() { close(descriptor_); }

void Room::claim(std::int64_t bytes) const {
  const off_t end = lseek(descriptor_, 0, SEEK_END);
  if (end >= 0 && end < bytes) fallocate(descriptor_, 0, end, bytes - end);
}

}  // namespace suavity::daemon
