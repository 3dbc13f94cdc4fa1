#include "cli/listen/scoring.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "cli/audio/pipelines.h"
#include "cli/print/output.h"
#include "gst-plugin/sample_formats.h"

namespace suavity::cli {
namespace {

using gst::Owned;

constexpr guint64 kDrainTimeoutNs = 2 * GST_SECOND;

}  // namespace

Scoring::Scoring(const ScoringOptions& options, std::chrono::nanoseconds latency,
                 ReadingHandler on_reading)
    : latency_(latency.count()),
      on_reading_(std::move(on_reading)),
      pipeline_(make_timed_pipeline()),
      bus_(gst_element_get_bus(pipeline_.get())),
      input_(GST_PAD(gst_object_ref_sink(gst_pad_new("input", GST_PAD_SRC)))) {
  for (const ChannelSource& source : options.sources) add_source(options, source);
  GstElement* sink = add_drain(pipeline_.get());
  gst_element_link(elements_.back(), sink);

  const auto answer = [](GstPad* pad, GstObject* parent, GstQuery* query) -> gboolean {
    if (GST_QUERY_TYPE(query) != GST_QUERY_LATENCY) {
      return gst_pad_query_default(pad, parent, query);
    }
    gst_query_set_latency(query, TRUE, static_cast<Scoring*>(pad->querydata)->latency_,
                          GST_CLOCK_TIME_NONE);
    return TRUE;
  };
  gst_pad_set_query_function_full(input_.get(), answer, this, nullptr);
  gst_pad_link_full(input_.get(), sink_pad_of(elements_.front()).get(), GST_PAD_LINK_CHECK_NOTHING);

  // On the posting thread, where the element's last reading is still the one that it posts.
  const auto take_reading = [](GstBus*, GstMessage* message, gpointer self) {
    if (message->type != GST_MESSAGE_ELEMENT) return GST_BUS_PASS;
    gchar* json = nullptr;
    g_object_get(message->src, "last-reading-json", &json, nullptr);
    if (json != nullptr) static_cast<Scoring*>(self)->on_reading_(Owned<gchar>(json).get());
    gst_message_unref(message);
    return GST_BUS_DROP;
  };
  gst_bus_set_sync_handler(bus_.get(), take_reading, this, nullptr);

  gst_pad_set_active(input_.get(), TRUE);
  if (gst_element_set_state(pipeline_.get(), GST_STATE_PLAYING) == GST_STATE_CHANGE_FAILURE) {
    const Owned<GstMessage> error(gst_bus_pop_filtered(bus_.get(), GST_MESSAGE_ERROR));
    stop();
    throw std::runtime_error(error ? error_of(error.get())->message : "the analysis cannot start");
  }
  gst_pad_push_event(input_.get(), gst_event_new_stream_start("microphone"));
}

Scoring::~Scoring() { stop(); }

void Scoring::stop() { gst_element_set_state(pipeline_.get(), GST_STATE_NULL); }

void Scoring::add_source(const ScoringOptions& options, const ChannelSource& source) {
  GstElement* element = add_element(pipeline_.get(), "suavity",
                                    "the plugin, or in a build folder use \"meson devenv\"");
  if (!elements_.empty()) gst_element_link(elements_.back(), element);
  elements_.push_back(element);
  channels_ = std::max(channels_, source.channel + 1);

  const Settings& settings = options.analysis.settings;
  const proto::Credentials& credentials = options.connection.credentials;
  for (const auto& [name, text] : {std::pair{"source-id", source.source_id},
                                   {"scale", options.analysis.scale},
                                   {"tonal-centre", to_string(settings.tonal_centre)},
                                   {"server", options.connection.server},
                                   {"tls-ca", credentials.tls_ca},
                                   {"tls-cert", credentials.tls_cert},
                                   {"tls-key", credentials.tls_key},
                                   {"token-file", credentials.token_file},
                                   {"spool-dir", options.spool_dir}}) {
    g_object_set(element, name, text.c_str(), nullptr);
  }
  for (const auto& [name, duration] : {std::pair{"interval", settings.interval},
                                       {"min-period", settings.min_period},
                                       {"max-period", settings.max_period}}) {
    g_object_set(element, name, static_cast<guint64>(duration.count()), nullptr);
  }
  g_object_set(element, "pulses-per-turn", settings.pulses_per_turn, "clip-seconds",
               options.clip_seconds, nullptr);
  gst_util_set_object_arg(G_OBJECT(element), "picking", to_string(settings.picking).c_str());
  g_object_set(element, "channel", source.channel, "window-cycles", settings.window_cycles, "rpm",
               settings.rpm, "calibration", settings.calibration_db_spl.value_or(0), "insecure",
               gboolean{credentials.insecure}, "max-spool-bytes", guint64{options.max_spool_bytes},
               "ignore-sender-clock", gboolean{options.ignore_sender_clock}, "post-messages",
               gboolean{static_cast<bool>(on_reading_)}, "drain-timeout", kDrainTimeoutNs, nullptr);
}

void Scoring::set_format(const AudioBlock& sound) {
  const std::tuple format{gst::format_of(sound.layout), sound.sample_rate_hz,
                          sound.layout.channels};
  const auto before = std::exchange(format_, format);
  if (format == before) return;
  const Owned<GstCaps> caps(gst_caps_new_simple(
      "audio/x-raw", "layout", G_TYPE_STRING, "interleaved", "format", G_TYPE_STRING,
      gst_audio_format_to_string(std::get<GstAudioFormat>(format)), "rate", G_TYPE_INT,
      sound.sample_rate_hz, "channels", G_TYPE_INT, sound.layout.channels, "channel-mask",
      GST_TYPE_BITMASK, guint64{0}, nullptr));
  gst_pad_push_event(input_.get(), gst_event_new_caps(caps.get()));
  if (before != decltype(format_){}) return;
  GstSegment whole;
  gst_segment_init(&whole, GST_FORMAT_TIME);
  gst_pad_push_event(input_.get(), gst_event_new_segment(&whole));
}

void Scoring::take(const TimedBlock& block) {
  set_format(block.sound);
  GstBuffer* buffer = gst_buffer_new_memdup(block.sound.frames.data(), block.sound.frames.size());
  GST_BUFFER_PTS(buffer) = block.start.count();
  if (block.after_break) GST_BUFFER_FLAG_SET(buffer, GST_BUFFER_FLAG_DISCONT);
  if (block.sender_time) {
    const auto since_1900 = block.sender_time->time_since_epoch() + common::kNtpToUnixEpoch;
    gst_buffer_add_reference_timestamp_meta(
        buffer, Owned<GstCaps>(gst_caps_new_empty_simple("timestamp/x-ntp")).get(),
        std::max<std::int64_t>(since_1900.count(), 0), GST_CLOCK_TIME_NONE);
  }
  if (gst_pad_push(input_.get(), buffer) != GST_FLOW_OK) {
    throw std::runtime_error("its sound cannot be analysed");
  }
}

void Scoring::set_no_signal_reason(const std::string& reason) {
  for (GstElement* element : elements_) {
    g_object_set(element, "no-signal-reason", reason.c_str(), nullptr);
  }
}

void Scoring::set_warning(const std::string& warning) {
  for (GstElement* element : elements_) g_object_set(element, "warning", warning.c_str(), nullptr);
}

void Scoring::relay_messages() {
  constexpr auto kWanted =
      static_cast<GstMessageType>(GST_MESSAGE_ERROR | GST_MESSAGE_WARNING | GST_MESSAGE_INFO);
  while (const Owned<GstMessage> message{gst_bus_pop_filtered(bus_.get(), kWanted)}) {
    const std::string text = error_of(message.get())->message;
    if (message->type == GST_MESSAGE_ERROR) throw std::runtime_error(text);
    // Each channel's element says the same at the end, and a long outage every minute.
    if (text != std::exchange(last_message_, text)) print_message(text);
  }
}

void Scoring::finish() {
  gst_pad_push_event(input_.get(), gst_event_new_eos());
  gst_element_set_state(pipeline_.get(), GST_STATE_READY);
  relay_messages();
}

}  // namespace suavity::cli
