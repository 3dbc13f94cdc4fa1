#include "cli/audio/sound_body.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <span>
#include <string>
#include <utility>

namespace suavity::cli {
namespace {

TEST(SoundBody, ALengthThatWrappedAt4GiBEndsBeforeTheTag) {
  constexpr std::uint64_t kStatedBytes = 1000;
  constexpr std::uint64_t kSoundBytes = kStatedBytes + (std::uint64_t{1} << 32);
  std::uint64_t left = kSoundBytes;
  std::string tag("LIST\4\0\0\0INFO", 12);
  ByteSource source([&](std::span<char> room) -> std::size_t {
    if (left == 0) return std::exchange(tag, {}).copy(room.data(), room.size());
    // The room is all zeros, and writing so many would take seconds.
    const std::uint64_t count = std::min<std::uint64_t>(left, room.size());
    left -= count;
    return count;
  });
  SoundBody body(source, {.format = {}, .bytes_per_second = 1, .stated_bytes = kStatedBytes});
  std::uint64_t read = 0;
  while (const std::size_t count = body.next().size()) read += count;
  EXPECT_EQ(read, kSoundBytes);
  EXPECT_FALSE(body.truncation());
}

}  // namespace
}  // namespace suavity::cli
