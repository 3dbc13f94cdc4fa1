#pragma once

#include <string>
#include <string_view>

#include "cli/listen/rtp/format.h"

namespace suavity::cli {

/// The first sound stream of a session description.
struct SoundDescription {
  /// Such as RTP/AVP.
  std::string protocol;
  /// Empty or 0 if it gives none.
  std::string address;
  int port = 0;
  RtpFormats formats;
  /// What to say if there is none.
  std::string lack;
};

/// Takes the bytes as an editor, a web page or a camera has left them.
/// Throws std::invalid_argument with the cause.
SoundDescription describe_sound(std::string_view bytes);

}  // namespace suavity::cli
