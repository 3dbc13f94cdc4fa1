#pragma once

#include <gst/gst.h>

#include <string>

#include "cli/listen/microphone.h"

namespace suavity::cli {

inline constexpr const char* kNotSound = "what it sends is not sound";

/// Why an attempt to get sound from a microphone has ended.
struct Failure {
  /// It names no password.
  std::string reason;
  bool unauthorised = false;
};

/// A pipeline's error message in the user's terms. `heard` is whether any sound came before it.
Failure explain_error(GstMessage* message, const Microphone& microphone, bool heard);

}  // namespace suavity::cli
