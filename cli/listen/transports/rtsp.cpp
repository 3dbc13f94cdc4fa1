// rtspsrc holds the session with the camera. Its packets are taken as they enter rtpbin, and go to
// the same receiver as plain RTP's; rtpbin is left only to send the receiver reports.

#include <fmt/core.h>
#include <gst/rtsp/gstrtspmessage.h>
#include <gst/sdp/sdp.h>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <stdexcept>

#include "cli/audio/pipelines.h"
#include "cli/listen/capture.h"
#include "cli/listen/rtp/receiver.h"
#include "cli/listen/rtp/sdp.h"
#include "cli/listen/transports/trust.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

using gst::Owned;

/// After this long without a UDP packet, the source tries TCP.
constexpr guint kUdpTimeoutSeconds = 3;
constexpr int kSocketBytes = 2 << 20;
constexpr GstClockTime kFlushPeriod = 40 * GST_MSECOND;

const char* or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

/// The debug text's first line is a place in GStreamer's source. The second has the cause, and
/// then perhaps the URL, with a password in it.
std::string_view cause_in(std::string_view debug) {
  debug.remove_prefix(std::min(debug.find('\n'), debug.size()));
  return trimmed(debug.substr(0, std::min(debug.find(", URL:"), debug.find("://"))));
}

std::string_view without_padding(std::string_view text) {
  for (const std::string_view padding : {" (Generic error)", "."}) {
    if (text.ends_with(padding)) text.remove_suffix(padding.size());
  }
  return text;
}

Failure explain(GstMessage* message, const Microphone& microphone) {
  const Owned<GError> error = error_of(message);
  if (g_error_matches(error.get(), GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_NOT_AUTHORIZED)) {
    return {microphone.user.empty() ? "it asks for a user and password" : kWrongLogin, true};
  }
  if (const auto fault = flow_fault(message)) return {*fault};
  const char* debug = gst_structure_get_string(gst_message_get_structure(message), "debug");
  const std::string_view cause = cause_in(debug != nullptr ? debug : "");
  const std::string_view summary = without_padding(error->message);
  return {cause.empty() ? std::string(summary)
                        : fmt::format("{}: {}", summary, without_padding(cause))};
}

class Session {
 public:
  Session(const Microphone& microphone, Feed& feed)
      : microphone_(microphone),
        feed_(feed),
        trust_(microphone),
        pipeline_(make_timed_pipeline()),
        bus_(gst_element_get_bus(pipeline_.get())) {
    GstElement* source = add_element(pipeline_.get(), "rtspsrc", kGoodPlugins);
    g_object_set(source, "location", microphone.location.c_str(), "user-id",
                 or_null(microphone.user), "multicast-iface", or_null(microphone.interface),
                 "tls-database", trust_.authorities(), "udp-buffer-size", kSocketBytes, "timeout",
                 guint64{kUdpTimeoutSeconds} * G_USEC_PER_SEC, "tcp-timeout",
                 guint64{kNetworkTimeoutSeconds} * G_USEC_PER_SEC, "do-retransmission", FALSE,
                 nullptr);
    if (microphone.transport != Microphone::Transport::kAny) {
      gst_util_set_object_arg(
          G_OBJECT(source), "protocols",
          microphone.transport == Microphone::Transport::kTcp ? "tcp" : "udp+udp-mcast");
    }
    g_signal_connect(source, "accept-certificate", G_CALLBACK(accept), this);
    g_signal_connect(source, "before-send", G_CALLBACK(offer_password), this);
    g_signal_connect(source, "on-sdp", G_CALLBACK(read_description), this);
    g_signal_connect(source, "select-stream", G_CALLBACK(select_stream), this);
    g_signal_connect(source, "new-manager", G_CALLBACK(watch_manager), this);
  }
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session() {
    gst_element_set_state(pipeline_.get(), GST_STATE_NULL);
    // Messages hold on to the pipeline, and it holds on to them.
    gst_bus_set_flushing(bus_.get(), TRUE);
  }

  void run(const std::stop_token& stop) {
    gst_pipeline_set_auto_flush_bus(GST_PIPELINE(pipeline_.get()), FALSE);
    const bool started =
        gst_element_set_state(pipeline_.get(), GST_STATE_PLAYING) != GST_STATE_CHANGE_FAILURE;
    while (!stop.stop_requested() && !ended_) {
      if (const Owned<GstMessage> error{
              gst_bus_timed_pop_filtered(bus_.get(), kFlushPeriod, GST_MESSAGE_ERROR)}) {
        return feed_.fail(explain(error.get(), microphone_));
      }
      if (!started) throw std::runtime_error("it cannot be opened");
      with_receiver([](RtpReceiver& receiver) { receiver.flush(monotonic_now()); });
    }
    // An end is often an error's first sign.
    if (const Owned<GstMessage> error{gst_bus_pop_filtered(bus_.get(), GST_MESSAGE_ERROR)}) {
      feed_.fail(explain(error.get(), microphone_));
    }
  }

 private:
  template <typename Action>
  void with_receiver(const Action& action) noexcept {
    const std::lock_guard lock(mutex_);
    try {
      if (receiver_) action(*receiver_);
    } catch (const std::exception& error) {
      receiver_.reset();
      feed_.fail({error.what()});
    }
  }

  static gboolean accept(GstElement*, GTlsConnection*, GTlsCertificate* certificate,
                         GTlsCertificateFlags faults, Session* self) noexcept {
    const auto refusal = self->trust_.refusal(certificate, faults);
    if (refusal) self->feed_.fail({*refusal});
    return gboolean{!refusal};
  }

  /// While it has a password, rtspsrc repeats a refused request eight times, which locks a
  /// camera's account. So it has none while it sends a request for the second time, the one that
  /// logs in. It sends a third only if the camera hung up instead of answering.
  static gboolean offer_password(GstElement* source, GstRTSPMessage* request,
                                 Session* self) noexcept {
    GstRTSPMethod method = GST_RTSP_INVALID;
    gst_rtsp_message_parse_request(request, &method, nullptr, nullptr);
    self->logging_in_ = std::exchange(self->method_, method) == method && !self->logging_in_;
    const bool offered = !self->logging_in_ && !self->microphone_.user.empty();
    g_object_set(source, "user-pw", offered ? self->microphone_.password.c_str() : nullptr,
                 nullptr);
    return TRUE;
  }

  /// Falling back to TCP comes here again.
  static void read_description(GstElement*, GstSDPMessage* description, Session* self) noexcept {
    const std::lock_guard lock(self->mutex_);
    self->audio_selected_ = false;
    const Microphone& microphone = self->microphone_;
    try {
      const SoundDescription sound =
          describe_sound(Owned<gchar>(gst_sdp_message_as_text(description)).get());
      if (sound.formats.empty() && !microphone.format) {
        throw std::invalid_argument(sound.lack + "; give --format");
      }
      self->receiver_.emplace(self->feed_, sound.formats, microphone.format, microphone.latency);
    } catch (const std::exception& error) {
      self->feed_.fail(
          {mentions(error.what(), {"no m=audio"})
               ? "it sends no sound; turn on the camera's microphone"
               : fmt::format("its description of the sound is faulty: {}", error.what())});
    }
  }

  static gboolean select_stream(GstElement*, guint, GstCaps* caps, Session* self) noexcept {
    const char* media = gst_structure_get_string(gst_caps_get_structure(caps, 0), "media");
    return gboolean{g_strcmp0(media, "audio") == 0 && !self->audio_selected_.exchange(true)};
  }

  static void watch_manager(GstElement*, GstElement* manager, Session* self) noexcept {
    g_signal_connect(manager, "element-added", G_CALLBACK(cut_short), nullptr);
    g_signal_connect(manager, "pad-added", G_CALLBACK(tap), self);
  }

  /// Nothing goes past rtpbin's session, and no SSRC that leaves it ends the stream.
  static void cut_short(GstBin*, GstElement* element, gpointer) noexcept {
    const std::string_view name = GST_OBJECT_NAME(gst_element_get_factory(element));
    if (name == "rtpssrcdemux") {
      const auto drop = [](GstPad*, GstPadProbeInfo*, gpointer) { return GST_PAD_PROBE_DROP; };
      for (const char* pad : {"sink", "rtcp_sink"}) {
        gst_pad_add_probe(Owned<GstPad>(gst_element_get_static_pad(element, pad)).get(),
                          static_cast<GstPadProbeType>(GST_PAD_PROBE_TYPE_BUFFER |
                                                       GST_PAD_PROBE_TYPE_BUFFER_LIST),
                          drop, nullptr, nullptr);
      }
    } else if (name == "rtpsession") {
      GObject* inner = nullptr;
      g_object_get(element, "internal-session", &inner, nullptr);
      const Object<GObject> owned(inner);
      const auto hush = +[](GObject* session, GObject*, const char* signal) {
        g_signal_stop_emission_by_name(session, signal);
      };
      for (const char* signal : {"on-bye-ssrc", "on-bye-timeout", "on-timeout"}) {
        g_signal_connect(inner, signal, G_CALLBACK(hush), const_cast<char*>(signal));
      }
    }
  }

  static void tap(GstElement* manager, GstPad* pad, Session* self) noexcept {
    const std::string_view name = GST_PAD_NAME(pad);
    if (!name.starts_with("recv_") || GST_PAD_DIRECTION(pad) != GST_PAD_SINK) return;
    const bool rtcp = name.starts_with("recv_rtcp");
    // The session's own pad, since the manager's may lead to it through SRTP's decoder.
    GstElement* session = nullptr;
    guint number = 0;
    parse_number(name.substr(name.rfind('_') + 1), number);
    g_signal_emit_by_name(manager, "get-session", number, &session);
    const Owned<GstElement> owned(session);
    const Owned<GstPad> input(
        gst_element_get_static_pad(session, rtcp ? "recv_rtcp_sink" : "recv_rtp_sink"));
    gst_pad_add_probe(input.get(), kBuffersAndEvents, rtcp ? take<true> : take<false>, self,
                      nullptr);
  }

  template <bool kRtcp>
  static GstPadProbeReturn take(GstPad*, GstPadProbeInfo* info, gpointer data) noexcept {
    auto* self = static_cast<Session*>(data);
    if ((info->type & GST_PAD_PROBE_TYPE_BUFFER) == 0) {
      if (GST_EVENT_TYPE(gst_pad_probe_info_get_event(info)) == GST_EVENT_EOS) self->ended_ = true;
      return GST_PAD_PROBE_OK;
    }
    const gst::MappedBuffer mapped(gst_pad_probe_info_get_buffer(info), GST_MAP_READ);
    const std::string_view datagram(reinterpret_cast<const char*>(mapped.data()), mapped.size());
    const auto arrival = monotonic_now();
    self->with_receiver([&](RtpReceiver& receiver) {
      kRtcp ? receiver.take_rtcp(datagram, arrival) : receiver.take(datagram, arrival);
    });
    // The session's warning about such a packet would say no more than the receiver does.
    return kRtcp || parse_rtp(datagram) ? GST_PAD_PROBE_OK : GST_PAD_PROBE_DROP;
  }

  const Microphone& microphone_;
  Feed& feed_;
  const Trust trust_;
  const Owned<GstElement> pipeline_;
  const Owned<GstBus> bus_;
  std::mutex mutex_;
  std::optional<RtpReceiver> receiver_;
  std::atomic<bool> audio_selected_ = false;
  std::atomic<bool> ended_ = false;
  // Of the last request.
  GstRTSPMethod method_ = GST_RTSP_INVALID;
  bool logging_in_ = false;
};

}  // namespace

void capture_rtsp(const Microphone& microphone, Feed& feed, const std::stop_token& stop) {
  Session(microphone, feed).run(stop);
}

}  // namespace suavity::cli
