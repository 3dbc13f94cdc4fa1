#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

#include "cli/audio/byte_source.h"
#include "cli/audio/sound_header.h"

namespace suavity::cli {

/// The bytes of sound after a header, up to where they really end.
///
/// The stated length is believed only if what comes after it is not sound: other chunks, another
/// header, padding, or nothing. So a length that is too small, a placeholder, or one that wrapped
/// at 4 GiB loses nothing, and no tag is heard as a click.
class SoundBody {
 public:
  /// `source` is at the header's start.
  SoundBody(ByteSource& source, const SoundHeader& header);

  /// The next bytes, valid until the next call; empty at the end. The source is then at whatever
  /// follows the sound's chunks.
  std::string_view next(std::size_t most = std::numeric_limits<std::size_t>::max());

  /// After the end: both lengths, if sound is missing.
  std::optional<std::string> truncation() const;

 private:
  std::optional<std::size_t> chunks_at(std::size_t offset, bool trust_names);
  std::optional<std::size_t> trailer();
  void find_last_chunks(std::size_t left);

  ByteSource& source_;
  SoundHeader header_;
  std::uint64_t read_ = 0;
  /// The next place where the sound may end.
  std::uint64_t stop_;
  std::size_t trailer_bytes_ = 0;
  bool tail_seen_ = false;
  bool ended_ = false;
};

/// "it holds 3 s of the 4 s that its header states", with digits enough to tell the two apart.
std::string shortfall(double seconds, double stated_seconds);

}  // namespace suavity::cli
