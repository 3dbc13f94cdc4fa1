#pragma once

#include <gst/gst.h>

namespace suavity::cli {

/// Makes a tsdemux stamp its sound as the MPEG transport stream does. Left alone, it takes a hole
/// in the whole stream for a jump of the clock, and closes it up.
///
/// Takes the sync handler of `bus`, which is that of the element's pipeline.
void keep_stream_timestamps(GstElement* tsdemux, GstBus* bus);

}  // namespace suavity::cli
