#include "cli/audio/transport_stream.h"

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <map>
#include <optional>
#include <string_view>

namespace suavity::cli {
namespace {

constexpr const char* kTracksKey = "suavity-tracks";
/// A presentation timestamp has 33 bits, and counts at 90 kHz.
constexpr std::uint64_t kWrapTicks = std::uint64_t{1} << 33;
constexpr int kTickRateHz = 90000;

class Track {
 public:
  /// The demuxer has read a packet's timestamp. The packet's buffer comes next.
  void note(std::uint64_t ticks) { ticks_ = ticks; }

  void restamp(GstBuffer* buffer) {
    const GstClockTime given = GST_BUFFER_PTS(buffer);
    if (!GST_CLOCK_TIME_IS_VALID(given)) return;
    GstClockTime time = given;
    if (last_) {
      const std::uint64_t step = (ticks_ - last_->ticks) % kWrapTicks;
      // Buffers that were held back share a note, and a step back is a new start.
      time = last_->time + (step > 0 && step < kWrapTicks / 2
                                ? gst_util_uint64_scale_int(step, GST_SECOND, kTickRateHz)
                                : given - std::min(given, last_->given));
    }
    last_ = {ticks_, given, time};
    GST_BUFFER_PTS(buffer) = time;
    GST_BUFFER_DTS(buffer) = GST_CLOCK_TIME_NONE;
  }

 private:
  struct Stamps {
    std::uint64_t ticks;
    GstClockTime given;
    GstClockTime time;
  };

  std::uint64_t ticks_ = 0;
  std::optional<Stamps> last_;
};

/// By packet identifier. Only the demuxer's streaming thread uses them.
using Tracks = std::map<guint, Track>;

Tracks* tracks_of(gpointer element) {
  return static_cast<Tracks*>(g_object_get_data(G_OBJECT(element), kTracksKey));
}

GstBusSyncReply take_statistics(GstBus*, GstMessage* message, gpointer) noexcept {
  if (message->type != GST_MESSAGE_ELEMENT || !gst_message_has_name(message, "tsdemux")) {
    return GST_BUS_PASS;
  }
  const GstStructure* fields = gst_message_get_structure(message);
  Tracks* tracks = tracks_of(message->src);
  guint identifier = 0;
  guint64 ticks = 0;
  if (tracks != nullptr && gst_structure_get_uint(fields, "pid", &identifier) &&
      gst_structure_get_uint64(fields, "pts", &ticks)) {
    (*tracks)[identifier].note(ticks);
  }
  gst_message_unref(message);
  return GST_BUS_DROP;
}

GstPadProbeReturn restamp(GstPad*, GstPadProbeInfo* info, gpointer data) noexcept {
  auto* track = static_cast<Track*>(data);
  info->data = gst_mini_object_make_writable(GST_MINI_OBJECT(info->data));
  if ((info->type & GST_PAD_PROBE_TYPE_BUFFER) != 0) {
    track->restamp(gst_pad_probe_info_get_buffer(info));
  } else if (GstBufferList* list = gst_pad_probe_info_get_buffer_list(info);
             gst_buffer_list_length(list) > 0) {
    track->restamp(gst_buffer_list_get_writable(list, 0));
  }
  return GST_PAD_PROBE_OK;
}

/// A pad's name is like audio_0_01e2, and ends in its packet identifier.
void watch_pad(GstElement* tsdemux, GstPad* pad, gpointer) noexcept {
  const std::string_view name = GST_PAD_NAME(pad);
  if (!name.starts_with("audio_")) return;
  guint identifier = 0;
  std::from_chars(name.data() + name.rfind('_') + 1, name.data() + name.size(), identifier, 16);
  gst_pad_add_probe(
      pad, static_cast<GstPadProbeType>(GST_PAD_PROBE_TYPE_BUFFER | GST_PAD_PROBE_TYPE_BUFFER_LIST),
      restamp, &(*tracks_of(tsdemux))[identifier], nullptr);
}

}  // namespace

void keep_stream_timestamps(GstElement* tsdemux, GstBus* bus) {
  g_object_set_data_full(G_OBJECT(tsdemux), kTracksKey, new Tracks,
                         [](gpointer tracks) { delete static_cast<Tracks*>(tracks); });
  g_object_set(tsdemux, "emit-stats", TRUE, nullptr);
  gst_bus_set_sync_handler(bus, take_statistics, nullptr, nullptr);
  g_signal_connect(tsdemux, "pad-added", G_CALLBACK(watch_pad), nullptr);
}

}  // namespace suavity::cli
