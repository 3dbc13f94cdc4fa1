#pragma once

#include <vector>

// Some decoders take three to eight channels for loudspeakers, and move them to GStreamer's order.
// These give the place where each stored channel ends up, or nothing if none is moved.

namespace suavity::cli {

/// Vorbis fixes the loudspeakers, and so the order.
std::vector<int> vorbis_places(int channels);

/// GStreamer's releases differ on FLAC's loudspeakers, so this asks the one that is installed.
/// Throws std::runtime_error if it gives no sense.
std::vector<int> flac_places(int channels);

}  // namespace suavity::cli
