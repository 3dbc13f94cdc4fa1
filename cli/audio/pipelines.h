#pragma once

#include <gst/gst.h>

#include <optional>
#include <string>

#include "gst-plugin/handles.h"

// What the pipelines of `analyze` and `listen` have in common.

namespace suavity::cli {

inline constexpr const char* kBasePlugins = "gstreamer1.0-plugins-base";
inline constexpr const char* kGoodPlugins = "gstreamer1.0-plugins-good";

/// Any thread may call it, any number of times.
void start_gstreamer();

gst::Owned<GstElement> make_pipeline();
/// A pipeline whose running time is gst_util_get_timestamp(), so that all such agree on it.
gst::Owned<GstElement> make_timed_pipeline();

// These add to `pipeline`. They throw std::runtime_error, naming the package that is missing.

GstElement* add_element(GstElement* pipeline, const char* factory, const char* package);
/// A decodebin that decodes nothing but sound, and follows no playlist or session description.
GstElement* add_sound_decoder(GstElement* pipeline);
/// An audioconvert that adds no dither.
GstElement* add_converter(GstElement* pipeline);
/// A sink that takes all at once, and holds up no change of state.
GstElement* add_drain(GstElement* pipeline);

gst::Owned<GstPad> sink_pad_of(GstElement* element);

/// Of an error, a warning or an info message.
gst::Owned<GError> error_of(GstMessage* message);
void post_error(GstElement* element, GstStreamError code, const char* text);

/// For a missing-plugin message: what is missing, and the package that has it. Nothing if it is
/// not needed for sound.
std::optional<std::string> missing_sound_plugin(GstMessage* message);

}  // namespace suavity::cli
