#include "cli/audio/pipelines.h"

#include <fmt/core.h>
#include <gst/pbutils/pbutils.h>

#include <algorithm>
#include <mutex>
#include <stdexcept>
#include <string_view>

namespace suavity::cli {
namespace {

using gst::Owned;

const char* package_for(std::string_view detail) {
  if (mentions(detail, {"x-rtp"})) return kGoodPlugins;
  if (mentions(detail, {"/ogg", "x-vorbis", "x-opus"})) return kBasePlugins;
  if (mentions(detail, {"x-wav", "x-flac", "law", "quicktime", "x-m4a", "x-3gp", "matroska", "webm",
                        "x-msvideo", "x-id3", "mpegversion=(int)1"})) {
    return kGoodPlugins;
  }
  if (mentions(detail, {"x-aiff", "mpegts", "systemstream", "x-adpcm"})) {
    return "gstreamer1.0-plugins-bad";
  }
  if (mentions(detail, {"x-ms-asf"})) return "gstreamer1.0-plugins-ugly";
  return "gstreamer1.0-libav";
}

}  // namespace

bool mentions(std::string_view text, std::initializer_list<std::string_view> words) {
  return std::ranges::any_of(words, [text](auto word) { return text.find(word) != text.npos; });
}

void start_gstreamer() {
  static std::once_flag started;
  std::call_once(started, [] {
    gst_init(nullptr, nullptr);
    gst_pb_utils_init();
  });
}

Owned<GstElement> make_pipeline() {
  start_gstreamer();
  return Owned<GstElement>(GST_ELEMENT(gst_object_ref_sink(gst_pipeline_new(nullptr))));
}

Owned<GstElement> make_timed_pipeline() {
  Owned<GstElement> pipeline = make_pipeline();
  gst_pipeline_use_clock(GST_PIPELINE(pipeline.get()),
                         Owned<GstClock>(gst_system_clock_obtain()).get());
  gst_element_set_start_time(pipeline.get(), GST_CLOCK_TIME_NONE);
  gst_element_set_base_time(pipeline.get(), 0);
  return pipeline;
}

GstElement* add_element(GstElement* pipeline, const char* factory, const char* package) {
  GstElement* element = gst_element_factory_make(factory, nullptr);
  if (element == nullptr) {
    throw std::runtime_error(
        fmt::format("GStreamer lacks the element {}; install {}", factory, package));
  }
  gst_bin_add(GST_BIN(pipeline), element);
  return element;
}

GstElement* add_drain(GstElement* pipeline) {
  GstElement* sink = add_element(pipeline, "fakesink", kCoreLibrary);
  g_object_set(sink, "sync", FALSE, "async", FALSE, "enable-last-sample", FALSE, nullptr);
  return sink;
}

Owned<GstPad> sink_pad_of(GstElement* element) {
  return Owned<GstPad>(gst_element_get_static_pad(element, "sink"));
}

Owned<GError> error_of(GstMessage* message) {
  GError* error = nullptr;
  gst_structure_get(gst_message_get_structure(message), "gerror", G_TYPE_ERROR, &error, nullptr);
  return Owned<GError>(error);
}

void post_error(GstElement* element, GstStreamError code, const char* text) {
  const Owned<GError> error(g_error_new_literal(GST_STREAM_ERROR, code, text));
  gst_element_post_message(element,
                           gst_message_new_error(GST_OBJECT(element), error.get(), nullptr));
}

std::optional<std::string> flow_fault(GstMessage* message) {
  const char* debug = gst_structure_get_string(gst_message_get_structure(message), "debug");
  if (debug == nullptr) return std::nullopt;
  if (mentions(debug, {"not-negotiated"})) {
    return "GStreamer's decoder does not take its encoding, rate or number of channels";
  }
  if (mentions(debug, {"not-linked"})) return "it has no sound track that GStreamer can decode";
  return std::nullopt;
}

std::optional<std::string> missing_sound_plugin(GstMessage* message) {
  const Owned<gchar> detail(gst_missing_plugin_message_get_installer_detail(message));
  const Owned<gchar> description(gst_missing_plugin_message_get_description(message));
  if (!detail || !description ||
      !mentions(detail.get(), {"decoder-audio/", "demuxer", "media=(string)audio"})) {
    return std::nullopt;
  }
  return fmt::format("GStreamer has no {}; install {}", description.get(),
                     package_for(detail.get()));
}

}  // namespace suavity::cli
