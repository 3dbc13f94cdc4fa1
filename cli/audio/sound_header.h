#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <string_view>

#include "cli/audio/byte_source.h"
#include "cli/audio/pcm.h"

namespace suavity::cli {

/// How a kind of file lays out its chunks: each has a name, a size and a body.
struct ChunkLayout {
  std::size_t name_bytes = 4;
  std::size_t size_bytes = 4;
  /// Chunks start at multiples of this.
  std::size_t alignment = 1;
  bool size_counts_heading = false;

  std::size_t heading_bytes() const { return name_bytes + size_bytes; }
};

/// What a WAV, Wave64, AIFF, AU or CAF file says about itself. GStreamer believes the length that
/// it states, passes over a truncated file in silence, and refuses some that recorders write.
struct SoundHeader {
  /// Absent for a WAV file of compressed sound.
  std::optional<PcmFormat> format;
  double bytes_per_second = 0;
  /// The bytes before the sound.
  std::size_t size = 0;
  /// The bytes of sound that should follow. It may be wrong in any way.
  std::uint64_t stated_bytes = 0;
  /// Of the chunks' sizes.
  std::endian byte_order = std::endian::little;
  ChunkLayout chunks = {};
};

/// Looks ahead, and moves the source nowhere. Nothing for a kind of file that is left to GStreamer.
/// Throws std::runtime_error with the cause for a header that is cut short, contradicts itself, or
/// describes samples that cannot be read.
std::optional<SoundHeader> read_sound_header(ByteSource& source);

/// The channels that a WavPack file's first blocks hold, or nothing for another kind of file.
/// Moves the source nowhere.
std::optional<int> count_wavpack_channels(ByteSource& source);

/// An unsigned number of up to eight bytes.
std::uint64_t number_in(std::string_view bytes, std::endian order);

}  // namespace suavity::cli
