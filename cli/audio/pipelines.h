#pragma once

#include <gst/gst.h>

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>

#include "gst-plugin/handles.h"

// What the pipelines of `analyze` and `listen` have in common.

namespace suavity::cli {

inline constexpr const char* kCoreLibrary = "libgstreamer1.0-0";
inline constexpr const char* kBasePlugins = "gstreamer1.0-plugins-base";
inline constexpr const char* kGoodPlugins = "gstreamer1.0-plugins-good";

inline constexpr auto kBuffersAndEvents =
    static_cast<GstPadProbeType>(GST_PAD_PROBE_TYPE_BUFFER | GST_PAD_PROBE_TYPE_EVENT_DOWNSTREAM);

/// Whether any of the words is in the text.
bool mentions(std::string_view text, std::initializer_list<std::string_view> words);

/// Any thread may call it, any number of times.
void start_gstreamer();

gst::Owned<GstElement> make_pipeline();
/// A pipeline whose running time is gst_util_get_timestamp(), so that all such agree on it.
gst::Owned<GstElement> make_timed_pipeline();

// These add to `pipeline`. They throw std::runtime_error, naming the package that is missing.

GstElement* add_element(GstElement* pipeline, const char* factory, const char* package);
/// A sink that takes all at once, and holds up no change of state.
GstElement* add_drain(GstElement* pipeline);

gst::Owned<GstPad> sink_pad_of(GstElement* element);

/// Of an error, a warning or an info message.
gst::Owned<GError> error_of(GstMessage* message);
void post_error(GstElement* element, GstStreamError code, const char* text);

/// What an error means that GStreamer explains only as "not-linked" or "not-negotiated".
std::optional<std::string> flow_fault(GstMessage* message);

/// For a missing-plugin message: what is missing, and the package that has it. Nothing if it is
/// not needed for sound.
std::optional<std::string> missing_sound_plugin(GstMessage* message);

}  // namespace suavity::cli
