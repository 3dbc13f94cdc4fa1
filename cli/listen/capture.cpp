#include "cli/listen/capture.h"

#include <fmt/core.h>
#include <gio/gio.h>
#include <gst/pbutils/pbutils.h>
#include <gst/rtp/rtp.h>

#include <algorithm>
#include <stdexcept>

#include "suavity/signal/samples.h"

namespace suavity::cli {
namespace {

using gst::Owned;
using Kind = Microphone::Kind;

constexpr guint kNetworkTimeoutSeconds = 8;
/// After this long without a UDP packet, an RTSP source tries TCP.
constexpr guint kUdpTimeoutSeconds = 3;
/// A second of 8-channel L24, as far as the kernel allows.
constexpr int kSocketBytes = 2 << 20;

constexpr auto kBuffersAndEvents =
    static_cast<GstPadProbeType>(GST_PAD_PROBE_TYPE_BUFFER | GST_PAD_PROBE_TYPE_EVENT_DOWNSTREAM);

guint whole_milliseconds(std::chrono::nanoseconds time) {
  return std::chrono::ceil<std::chrono::milliseconds>(time).count();
}

const char* or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

/// The first pad that fits is linked, and the rest are left alone.
void link_when_added(GstElement* from, GstElement* to) {
  const auto link = +[](GstElement*, GstPad* pad, GstElement* next) {
    gst_pad_link(pad, sink_pad_of(next).get());
  };
  g_signal_connect(from, "pad-added", G_CALLBACK(link), to);
}

bool is_multicast(const std::string& address) {
  GInetAddress* parsed = g_inet_address_new_from_string(address.c_str());
  const bool multicast = parsed != nullptr && g_inet_address_get_is_multicast(parsed);
  g_clear_object(&parsed);
  return multicast;
}

}  // namespace

Capture::Capture(const Microphone& microphone, Scoring& scoring)
    : microphone_(microphone), scoring_(scoring), pipeline_(make_timed_pipeline()) {
  gst_segment_init(&segment_, GST_FORMAT_TIME);
  convert_ = add_converter(pipeline_.get());
  GstElement* sink = add_drain(pipeline_.get());
  gst_element_link_filtered(convert_, sink, scoring_.accepted_formats().get());
  const auto forward = [](GstPad*, GstPadProbeInfo* info, gpointer self) {
    if ((info->type & GST_PAD_PROBE_TYPE_BUFFER) == 0) {
      static_cast<Capture*>(self)->forward_event(gst_pad_probe_info_get_event(info));
      return GST_PAD_PROBE_OK;
    }
    static_cast<Capture*>(self)->forward_buffer(gst_pad_probe_info_get_buffer(info));
    return GST_PAD_PROBE_HANDLED;
  };
  gst_pad_add_probe(sink_pad_of(sink).get(), kBuffersAndEvents, forward, this, nullptr);

  if (microphone.kind == Kind::kRtsp) {
    add_rtsp(add_decoder());
  } else if (microphone.kind == Kind::kRtp) {
    add_rtp(add_decoder());
  } else if (microphone.kind == Kind::kHttp) {
    add_http(add_decoder());
  } else {
    add_device();
  }
  // A pipeline that fails to start would otherwise take the reason with it.
  gst_pipeline_set_auto_flush_bus(GST_PIPELINE(pipeline_.get()), FALSE);
  start_ =
      std::async(std::launch::async, gst_element_set_state, pipeline_.get(), GST_STATE_PLAYING);
}

bool Capture::starting() const {
  return start_.wait_for(std::chrono::seconds(0)) != std::future_status::ready;
}

Capture::~Capture() {
  start_.wait();
  gst_element_set_state(pipeline_.get(), GST_STATE_NULL);
  scoring_.note_break();
  // Messages hold on to the pipeline, and it holds on to them.
  gst_bus_set_flushing(Owned<GstBus>(gst_element_get_bus(pipeline_.get())).get(), TRUE);
}

GstElement* Capture::add(const char* factory, const char* package) {
  return add_element(pipeline_.get(), factory, package);
}

GstElement* Capture::add_decoder() {
  GstElement* decoder = add_sound_decoder(pipeline_.get());
  link_when_added(decoder, convert_);
  const auto adjust = [](GstPad*, GstPadProbeInfo* info, gpointer self) {
    if ((info->type & GST_PAD_PROBE_TYPE_BUFFER) == 0) {
      static_cast<Capture*>(self)->adjust_rtp_caps(info);
    } else {
      static_cast<Capture*>(self)->adjust_rtp_time(info);
    }
    return GST_PAD_PROBE_OK;
  };
  gst_pad_add_probe(sink_pad_of(decoder).get(), kBuffersAndEvents, adjust, this, nullptr);
  return decoder;
}

/// The RTSP and HTTP sources name these alike.
void Capture::identify(GstElement* source) const {
  g_object_set(source, "location", microphone_.location.c_str(), "user-id",
               or_null(microphone_.user), "user-pw", or_null(microphone_.password), nullptr);
  if (microphone_.ca_file.empty()) return;
  GTlsDatabase* authorities = g_tls_file_database_new(microphone_.ca_file.c_str(), nullptr);
  if (authorities == nullptr) {
    throw std::runtime_error(fmt::format(
        "{} cannot be used; give a PEM file, and install glib-networking", microphone_.ca_file));
  }
  g_object_set(source, "tls-database", authorities, nullptr);
  g_object_unref(authorities);
}

void Capture::add_rtsp(GstElement* decoder) {
  GstElement* source = add("rtspsrc");
  identify(source);
  g_object_set(source, "latency", whole_milliseconds(microphone_.latency), "multicast-iface",
               or_null(microphone_.interface), "add-reference-timestamp-meta", TRUE, "timeout",
               guint64{kUdpTimeoutSeconds} * G_USEC_PER_SEC, "tcp-timeout",
               guint64{kNetworkTimeoutSeconds} * G_USEC_PER_SEC, nullptr);
  // Following the arrival times keeps timestamps right when the sender's clock is off.
  gst_util_set_object_arg(G_OBJECT(source), "buffer-mode", "slave");
  if (microphone_.transport != Microphone::Transport::kAny) {
    gst_util_set_object_arg(
        G_OBJECT(source), "protocols",
        microphone_.transport == Microphone::Transport::kTcp ? "tcp" : "udp+udp-mcast");
  }
  const auto select = +[](GstElement*, guint, GstCaps* caps, Capture* self) -> gboolean {
    const char* media = gst_structure_get_string(gst_caps_get_structure(caps, 0), "media");
    const bool chosen = g_strcmp0(media, "audio") == 0 && !self->audio_selected_.exchange(true);
    self->video_only_ = !self->audio_selected_;
    return chosen;
  };
  g_signal_connect(source, "select-stream", G_CALLBACK(select), this);
  // Falling back to TCP sets the streams up again.
  const auto forget = +[](GstElement*, gpointer, Capture* self) { self->audio_selected_ = false; };
  g_signal_connect(source, "on-sdp", G_CALLBACK(forget), this);
  link_when_added(source, decoder);
}

void Capture::add_rtp(GstElement* decoder) {
  GstElement* buffer = add("rtpjitterbuffer");
  g_object_set(buffer, "latency", whole_milliseconds(microphone_.latency),
               "add-reference-timestamp-meta", TRUE, nullptr);
  const auto receive = [&](int port, const char* format, const char* pad) {
    GstElement* source = add("udpsrc");
    // Of two sockets on one unicast port, only one would get the packets.
    g_object_set(source, "address", microphone_.location.c_str(), "port", port, "caps",
                 Owned<GstCaps>(gst_caps_from_string(format)).get(), "reuse",
                 gboolean{is_multicast(microphone_.location)}, "multicast-iface",
                 or_null(microphone_.interface), "buffer-size", kSocketBytes,
                 "retrieve-sender-address", FALSE, nullptr);
    gst_element_link_pads(source, "src", buffer, pad);
  };
  receive(microphone_.port, microphone_.format.value().caps.c_str(), "sink");
  // Sender reports, which carry the sender's time, come to the odd port above an even one.
  if (microphone_.port % 2 == 0) receive(microphone_.port + 1, "application/x-rtcp", "sink_rtcp");
  gst_element_link(buffer, decoder);

  format_check_.emplace(*microphone_.format);
  const auto check = [](GstPad*, GstPadProbeInfo* info, gpointer self) {
    const bool fits =
        static_cast<Capture*>(self)->check_packet(gst_pad_probe_info_get_buffer(info));
    return fits ? GST_PAD_PROBE_OK : GST_PAD_PROBE_DROP;
  };
  gst_pad_add_probe(sink_pad_of(buffer).get(), GST_PAD_PROBE_TYPE_BUFFER, check, this, nullptr);
}

void Capture::add_http(GstElement* decoder) {
  GstElement* source = add("souphttpsrc");
  identify(source);
  g_object_set(source, "timeout", kNetworkTimeoutSeconds, "retries", 0, nullptr);
  gst_element_link(source, decoder);
}

void Capture::add_device() {
  GstElement* source = nullptr;
  const char* device = or_null(microphone_.location);
  if (microphone_.kind == Kind::kAlsa) {
    source = add("alsasrc", "gstreamer1.0-alsa");
    if (device != nullptr) g_object_set(source, "device", device, nullptr);
    // The default would drop or repeat samples to keep up with the system's clock.
    gst_util_set_object_arg(G_OBJECT(source), "slave-method", "re-timestamp");
  } else {
    source = add("pipewiresrc", "gstreamer1.0-pipewire");
    // Without this, a node that is gone is replaced by the default one: another machine's sound.
    const Owned<GstStructure> properties(
        gst_structure_new("properties", "node.dont-reconnect", G_TYPE_STRING, "true", nullptr));
    g_object_set(source, "target-object", device, "stream-properties", properties.get(), nullptr);
  }
  // Asked for mono, a sound server would mix the channels.
  const Owned<GstCaps> wanted(gst_caps_from_string(
      fmt::format("audio/x-raw, rate=48000, channels=[{0}, {2}]; audio/x-raw, channels=[{1}, {2}]",
                  std::min(std::max(scoring_.channels(), 2), kMaxChannels - 1),
                  std::min(scoring_.channels(), kMaxChannels - 1), kMaxChannels)
          .c_str()));
  gst_element_link_filtered(source, convert_, wanted.get());
}

bool Capture::check_packet(GstBuffer* buffer) {
  GstRTPBuffer packet = GST_RTP_BUFFER_INIT;
  if (!gst_rtp_buffer_map(buffer, GST_MAP_READ, &packet)) return false;
  format_check_->observe({.sequence = gst_rtp_buffer_get_seq(&packet),
                          .timestamp = gst_rtp_buffer_get_timestamp(&packet),
                          .payload_bytes = gst_rtp_buffer_get_payload_len(&packet),
                          .arrival = std::chrono::nanoseconds(gst_util_get_timestamp())});
  gst_rtp_buffer_unmap(&packet);
  if (format_check_->fits()) return true;
  ++buffers_;
  return false;
}

void Capture::adjust_rtp_caps(GstPadProbeInfo* info) {
  GstEvent* event = gst_pad_probe_info_get_event(info);
  if (GST_EVENT_TYPE(event) != GST_EVENT_CAPS) return;
  GstCaps* given = nullptr;
  gst_event_parse_caps(event, &given);
  const Owned<GstCaps> caps(gst_caps_copy(given));
  GstStructure* fields = gst_caps_get_structure(caps.get(), 0);
  if (int rate_hz = 0; gst_structure_get_int(fields, "clock-rate", &rate_hz) && rate_hz > 0) {
    timeline_.emplace(rate_hz);
  }
  const char* encoding = gst_structure_get_string(fields, "encoding-name");
  const char* channels = gst_structure_get_string(fields, "encoding-params");
  const bool linear = g_strcmp0(encoding, "L24") == 0 || g_strcmp0(encoding, "L16") == 0;
  guint64 count = 0;
  if (linear && channels != nullptr)
    g_ascii_string_to_unsigned(channels, 10, 1, G_MAXINT, &count, nullptr);
  hidden_channels_ = static_cast<int>(count);
  if (hidden_channels_ != 0) {
    // These depayloaders take 5, 6 or 8 channels for surround sound and change their order. Told
    // that the stream is mono, they leave each microphone where the sender put it.
    gst_structure_set(fields, "encoding-params", G_TYPE_STRING, "1", nullptr);
    gst_structure_remove_fields(fields, "channels", "channel-order", nullptr);
  } else if (g_strcmp0(encoding, "OPUS") == 0 && !gst_structure_has_field(fields, "payload")) {
    // This one is only found with a dynamic payload type, though any will do.
    gst_structure_set(fields, "payload", G_TYPE_INT, 96, nullptr);
  }
  gst_event_unref(event);
  info->data = gst_event_new_caps(caps.get());
}

void Capture::adjust_rtp_time(GstPadProbeInfo* info) {
  GstBuffer* buffer = gst_pad_probe_info_get_buffer(info);
  GstRTPBuffer packet = GST_RTP_BUFFER_INIT;
  if (!timeline_ || !GST_BUFFER_PTS_IS_VALID(buffer) ||
      !gst_rtp_buffer_map(buffer, GST_MAP_READ, &packet)) {
    return;
  }
  const auto time =
      timeline_->place(gst_rtp_buffer_get_ssrc(&packet), gst_rtp_buffer_get_timestamp(&packet),
                       std::chrono::nanoseconds(GST_BUFFER_PTS(buffer)));
  gst_rtp_buffer_unmap(&packet);
  info->data = buffer = gst_buffer_make_writable(buffer);
  GST_BUFFER_PTS(buffer) = time.count();
}

void Capture::forward_event(GstEvent* event) {
  if (GST_EVENT_TYPE(event) == GST_EVENT_SEGMENT) gst_event_copy_segment(event, &segment_);
  if (GST_EVENT_TYPE(event) != GST_EVENT_CAPS) return;
  GstCaps* given = nullptr;
  gst_event_parse_caps(event, &given);
  const Owned<GstCaps> caps(gst_caps_copy(given));
  GstStructure* fields = gst_caps_get_structure(caps.get(), 0);
  int channels = hidden_channels_;
  if (channels == 0) gst_structure_get_int(fields, "channels", &channels);
  gst_structure_set(fields, "channels", G_TYPE_INT, channels, "channel-mask", GST_TYPE_BITMASK,
                    guint64{0}, nullptr);

  format_accepted_ = channels >= scoring_.channels() && channels <= kMaxChannels;
  if (!format_accepted_) {
    return fail(
        Owned<gchar>(g_strdup_printf("it has %d channel%s, counted from 0, and channel %d "
                                     "is asked for",
                                     channels, channels == 1 ? "" : "s", scoring_.channels() - 1))
            .get());
  }
  scoring_.set_format(caps.get());
}

void Capture::forward_buffer(GstBuffer* buffer) {
  if (!format_accepted_) return gst_buffer_unref(buffer);
  buffer = gst_buffer_make_writable(buffer);
  // Timestamps that came over HTTP say nothing of when the sound was heard, and TCP loses nothing.
  GST_BUFFER_PTS(buffer) =
      microphone_.kind == Kind::kHttp || segment_.format != GST_FORMAT_TIME
          ? GST_CLOCK_TIME_NONE
          : gst_segment_to_running_time(&segment_, GST_FORMAT_TIME, GST_BUFFER_PTS(buffer));
  ++buffers_;
  if (!scoring_.push(buffer)) fail("its sound cannot be analysed");
}

void Capture::fail(const char* reason) noexcept {
  format_accepted_ = false;
  post_error(convert_, GST_STREAM_ERROR_FAILED, reason);
}

std::optional<Failure> Capture::failure() {
  if (starting()) return std::nullopt;
  const Owned<GstBus> bus(gst_element_get_bus(pipeline_.get()));
  while (const Owned<GstMessage> message{gst_bus_pop(bus.get())}) {
    if (message->type == GST_MESSAGE_EOS) return Failure{"the stream ended"};
    if (message->type == GST_MESSAGE_ERROR) {
      if (video_only_) return Failure{"it sends no sound; turn on the camera's microphone"};
      if (!missing_plugin_.empty() && buffers_ == 0) return Failure{missing_plugin_};
      return explain_error(message.get(), microphone_, buffers_ > 0);
    }
    if (gst_is_missing_plugin_message(message.get())) {
      missing_plugin_ = missing_sound_plugin(message.get())
                            .value_or(missing_plugin_.empty() ? kNotSound : missing_plugin_);
    }
  }
  if (start_.get() == GST_STATE_CHANGE_FAILURE) return Failure{"it cannot be opened"};
  return std::nullopt;
}

}  // namespace suavity::cli
