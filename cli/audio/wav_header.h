#pragma once

#include <cstdint>
#include <istream>
#include <optional>

namespace suavity::cli {

/// What a WAV file says about itself. GStreamer passes over a truncated file in silence, and
/// refuses some that recorders write, so the header is read beside it.
struct WavHeader {
  enum class Coding { kInteger, kFloat, kOther };

  Coding coding = Coding::kOther;
  bool big_endian = false;
  int channels = 0;
  std::uint32_t sample_rate_hz = 0;
  std::uint32_t bytes_per_second = 0;
  int frame_bytes = 0;
  int sample_bits = 0;
  std::uint64_t data_offset = 0;
  /// The bytes of sound that the file holds.
  std::uint64_t data_bytes = 0;
  /// Those that it should hold. Absent when the recorder never came back to write the number.
  std::optional<std::uint64_t> stated_bytes;
};

/// Nothing for another kind of file. Throws std::runtime_error with the cause for a WAV file
/// whose header is cut short or contradicts itself.
std::optional<WavHeader> read_wav_header(std::istream& file);

}  // namespace suavity::cli
