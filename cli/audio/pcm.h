#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cli/audio/audio_block.h"

namespace suavity::cli {

/// Sound in which every sample takes the same room. It is read without GStreamer, whose elements
/// take several microphones for surround sound, and reorder, mix or refuse them.
struct PcmFormat {
  /// All but kWide take one byte.
  enum class Coding { kWide, kUnsigned8, kSigned8, kMuLaw, kALaw };

  Coding coding = Coding::kWide;
  /// Its type and byte order are those of kWide.
  FrameLayout layout;
  int rate_hz = 0;

  std::size_t bytes_per_frame() const;
};

/// Turns bytes, however they are cut, into blocks.
class PcmDecoder {
 public:
  explicit PcmDecoder(const PcmFormat& format) : format_(format) {}

  /// The block may be empty, and is valid until the next call and while `bytes` are.
  AudioBlock decode(std::string_view bytes);

 private:
  PcmFormat format_;
  std::string partial_frame_;
  std::string joined_;
  std::vector<std::int16_t> widened_;
};

}  // namespace suavity::cli
