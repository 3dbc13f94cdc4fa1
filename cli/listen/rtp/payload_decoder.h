#pragma once

#include <string>

#include "cli/audio/sound_decoder.h"
#include "cli/listen/rtp/format.h"
#include "cli/listen/rtp/packets.h"

namespace suavity::cli {

/// Decodes ordered packets of compressed sound with GStreamer, in the caller's thread.
class PayloadDecoder {
 public:
  /// Throws std::runtime_error.
  PayloadDecoder(const RtpFormat& format, const BlockHandler& on_block);
  PayloadDecoder(const PayloadDecoder&) = delete;
  PayloadDecoder& operator=(const PayloadDecoder&) = delete;
  ~PayloadDecoder() { decoder_.stop(); }

  /// Throws std::runtime_error with the cause, and what the handler throws.
  void decode(const RtpPacket& packet, bool after_loss);

 private:
  std::string encoding_;
  int rate_hz_;
  /// The bits of a sample of standard G.726; 0 for any other encoding.
  int g726_bits_ = 0;
  std::uint16_t sequence_ = 0;
  std::optional<std::uint32_t> timestamp_;
  std::chrono::nanoseconds time_{0};
  SoundDecoder decoder_;
  gst::Owned<GstPad> output_;
};

}  // namespace suavity::cli
