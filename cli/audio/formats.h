#pragma once

#include <gst/audio/audio.h>

#include <cstddef>
#include <string_view>

#include "cli/audio/wav_header.h"
#include "gst-plugin/handles.h"
#include "suavity/signal/samples.h"

// Between GStreamer's sample formats and those of WAV files and the analyser.

namespace suavity::cli {

/// What the analyser takes as it comes. audioconvert turns anything else into one of these.
gst::Owned<GstCaps> analysable_caps(int min_rate_hz, int max_rate_hz);

/// Throws std::runtime_error for too many channels.
FrameLayout layout_of(const GstAudioInfo& info);

bool is_eight_bit(const WavHeader& wav);

/// Unsigned 8 bits to signed 16. audioconvert would leave 255 short of full scale, and so hide
/// half of any clipping.
gst::Owned<gchar> widened(const gst::Owned<gchar>& samples, std::size_t count);

/// Of plain samples, once widened(). Throws std::runtime_error for those that cannot be read.
gst::Owned<GstCaps> caps_of(const WavHeader& wav);

/// The Debian package that reads what a missing-plugin message asks for.
const char* package_for(std::string_view detail);

}  // namespace suavity::cli
