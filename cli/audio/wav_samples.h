#pragma once

#include <cstddef>

#include "cli/audio/wav_header.h"
#include "gst-plugin/handles.h"

// A WAV file's plain samples, as GStreamer takes them.

namespace suavity::cli {

bool is_eight_bit(const WavHeader& wav);

/// Unsigned 8 bits to signed 16. audioconvert would leave 255 short of full scale, and so hide
/// half of any clipping.
gst::Owned<gchar> widened(const gst::Owned<gchar>& samples, std::size_t count);

/// Of plain samples, once widened(). Throws std::runtime_error for those that cannot be read.
gst::Owned<GstCaps> caps_of(const WavHeader& wav);

}  // namespace suavity::cli
