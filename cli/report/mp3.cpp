#include "cli/report/mp3.h"

#include <gst/app/gstappsrc.h>
#include <gst/audio/audio.h>

#include <stdexcept>

#include "cli/audio/pipelines.h"

namespace suavity::cli {
namespace {

using gst::Owned;

/// Of a browser's choice of rates, one at which the bit rate keeps the sound up to 16 kHz.
constexpr int kMp3RateHz = 44100;

void append(GstElement*, GstBuffer* buffer, GstPad*, gpointer mp3) noexcept {
  if (const gst::MappedBuffer bytes(buffer, GST_MAP_READ); bytes) {
    static_cast<std::string*>(mp3)->append(reinterpret_cast<char*>(bytes.data()), bytes.size());
  }
}

void feed(GstAppSrc* source, std::span<const float> samples, int sample_rate_hz) {
  GstAudioInfo info;
  gst_audio_info_set_format(&info, GST_AUDIO_FORMAT_F32, sample_rate_hz, 1, nullptr);
  gst_app_src_set_caps(source, Owned<GstCaps>(gst_audio_info_to_caps(&info)).get());
  GstBuffer* buffer = gst_buffer_new_memdup(samples.data(), samples.size_bytes());
  GST_BUFFER_PTS(buffer) = 0;
  gst_app_src_push_buffer(source, buffer);
  gst_app_src_end_of_stream(source);
}

}  // namespace

std::string encode_mp3(std::span<const float> samples, int sample_rate_hz) {
  const Owned<GstElement> pipeline = make_pipeline();
  GstElement* source = add_element(pipeline.get(), "appsrc", kBasePlugins);
  GstElement* resampler = add_element(pipeline.get(), "audioresample", kBasePlugins);
  GstElement* converter = add_element(pipeline.get(), "audioconvert", kBasePlugins);
  GstElement* encoder = add_element(pipeline.get(), "lamemp3enc", kGoodPlugins);
  GstElement* sink = add_element(pipeline.get(), "fakesink", "libgstreamer1.0-0");
  g_object_set(source, "format", GST_FORMAT_TIME, nullptr);
  gst_util_set_object_arg(G_OBJECT(converter), "dithering", "none");
  gst_util_set_object_arg(G_OBJECT(encoder), "target", "bitrate");
  gst_util_set_object_arg(G_OBJECT(encoder), "encoding-engine-quality", "fast");
  g_object_set(encoder, "bitrate", kMp3KilobitsASecond, "cbr", TRUE, nullptr);
  g_object_set(sink, "sync", FALSE, "signal-handoffs", TRUE, nullptr);
  std::string mp3;
  g_signal_connect(sink, "handoff", G_CALLBACK(append), &mp3);

  const Owned<GstCaps> resampled(
      gst_caps_new_simple("audio/x-raw", "rate", G_TYPE_INT, kMp3RateHz, nullptr));
  if (!gst_element_link(source, resampler) ||
      !gst_element_link_filtered(resampler, converter, resampled.get()) ||
      !gst_element_link_many(converter, encoder, sink, nullptr)) {
    throw std::runtime_error("GStreamer cannot link its MP3 encoder");
  }

  Owned<GstMessage> end;
  if (gst_element_set_state(pipeline.get(), GST_STATE_PLAYING) != GST_STATE_CHANGE_FAILURE) {
    feed(GST_APP_SRC(source), samples, sample_rate_hz);
    end.reset(gst_bus_timed_pop_filtered(
        Owned<GstBus>(gst_element_get_bus(pipeline.get())).get(), GST_CLOCK_TIME_NONE,
        static_cast<GstMessageType>(GST_MESSAGE_EOS | GST_MESSAGE_ERROR)));
  }
  gst_element_set_state(pipeline.get(), GST_STATE_NULL);
  if (!end) throw std::runtime_error("GStreamer cannot start its MP3 encoder");
  if (GST_MESSAGE_TYPE(end.get()) == GST_MESSAGE_ERROR) {
    throw std::runtime_error(error_of(end.get())->message);
  }
  return mp3;
}

}  // namespace suavity::cli
