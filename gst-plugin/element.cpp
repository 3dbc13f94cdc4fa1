// The `suavity` element passes audio through untouched and scores one channel of it.
//
// Each reading is an element message named "suavity". A field whose value is unknown is absent.
//
//   source_id         string     what the machine is called
//   time              string     when the interval ended, in RFC 3339
//   clock             string     HOST, NTP, PTP or START_TIME
//   stream_time       guint64    the end of the interval in the stream, in ns
//   duration          guint64    the length of the interval, in ns
//   state             string     ACQUIRING, RUNNING, APERIODIC, SILENT or NO_SIGNAL
//   suavity, spread, uncertainty
//                     structure  rhythmic, tonal, harmonic, overall (double)
//   cycle             structure  period_seconds, period_stddev_seconds, confidence (double),
//                                count (guint); fundamental_hz, rpm (double);
//                                basis (string: KNOCKS, TONE, SHAFT or MAINS_HUM)
//   level_dbfs, level_db_spl, clipped_share, received_share, tonal_centre_hz, bandwidth_hz
//                     double
//   prominent_tones   array of structures  frequency_hz, tone_to_noise_db, prominence_ratio_db
//   signature         structure  bands_db, envelope_db (arrays of float)
//   method            structure  the version and settings of the analysis
//   no_signal_reason  string
//   warning           string

#include <gst/audio/gstaudiofilter.h>

#include "gst-plugin/element_state.h"
#include "gst-plugin/plugin.h"
#include "gst-plugin/properties.h"
#include "gst-plugin/sample_formats.h"

namespace suavity::gst {
namespace {

struct GstSuavity {
  GstAudioFilter parent;
  ElementState* state;
};

struct GstSuavityClass {
  GstAudioFilterClass parent;
};

G_DEFINE_TYPE(GstSuavity, gst_suavity, GST_TYPE_AUDIO_FILTER)

ElementState& state_of(gpointer element) { return *static_cast<GstSuavity*>(element)->state; }

// The base class has not stored `info` yet.
gboolean setup(GstAudioFilter* filter, const GstAudioInfo* info) {
  return guarded(filter,
                 [&] { state_of(filter).analysis().set_format(layout_of(*info), info->rate); });
}

/// The base class refuses three or more channels without positions, which mean nothing here.
gboolean set_caps(GstBaseTransform* element, GstCaps* input, GstCaps*) {
  const Owned<GstCaps> caps(gst_caps_copy(input));
  gst_caps_set_simple(caps.get(), "channel-mask", GST_TYPE_BITMASK, guint64{0}, nullptr);
  return GST_BASE_TRANSFORM_CLASS(gst_suavity_parent_class)
      ->set_caps(element, caps.get(), caps.get());
}

/// The source would say no more than "not-negotiated".
gboolean accept_caps(GstBaseTransform* element, GstPadDirection direction, GstCaps* caps) {
  const Owned<GstCaps> taken(gst_pad_get_pad_template_caps(element->sinkpad));
  if (gst_caps_can_intersect(caps, taken.get())) return TRUE;
  if (direction == GST_PAD_SRC) return FALSE;
  const Owned<gchar> text(gst_caps_to_string(caps));
  GST_ELEMENT_WARNING(
      element, STREAM, FORMAT,
      ("suavity takes interleaved samples of 16 bits or more, at %d to %d Hz, in up to %d "
       "channels, and is offered %s; put audioconvert ! audioresample before it",
       kMinSampleRateHz, kMaxSampleRateHz, kMaxChannels, text.get()),
      (nullptr));
  return FALSE;
}

GstFlowReturn inspect(GstBaseTransform* element, GstBuffer* buffer) {
  return guarded(element, [&] { state_of(element).analysis().push(buffer, element->segment); })
             ? GST_FLOW_OK
             : GST_FLOW_ERROR;
}

void note_event(GstBaseTransform* element, GstEvent* event) {
  ElementState& state = state_of(element);
  switch (GST_EVENT_TYPE(event)) {
    case GST_EVENT_FLUSH_START:
      state.set_interrupted(true);
      break;
    case GST_EVENT_FLUSH_STOP:
      state.set_interrupted(false);
      state.analysis().flush();
      break;
    case GST_EVENT_SEGMENT:
      state.analysis().start_segment();
      break;
    case GST_EVENT_GAP: {
      GstClockTime timestamp = 0;
      GstClockTime duration = 0;
      gst_event_parse_gap(event, &timestamp, &duration);
      state.analysis().gap(timestamp, duration, element->segment);
      break;
    }
    case GST_EVENT_EOS:
      state.end_of_stream();
      break;
    default:
      break;
  }
}

gboolean sink_event(GstBaseTransform* element, GstEvent* event) {
  guarded(element, [&] { note_event(element, event); });
  return GST_BASE_TRANSFORM_CLASS(gst_suavity_parent_class)->sink_event(element, event);
}

GstStateChangeReturn change_state(GstElement* element, GstStateChange change) {
  ElementState& state = state_of(element);
  if (change == GST_STATE_CHANGE_PAUSED_TO_PLAYING && !guarded(element, [&] { state.play(); })) {
    return GST_STATE_CHANGE_FAILURE;
  }
  if (change == GST_STATE_CHANGE_PLAYING_TO_PAUSED) state.pause();
  // The base class is about to wait for the streaming thread.
  if (change == GST_STATE_CHANGE_PAUSED_TO_READY) state.set_interrupted(true);
  return GST_ELEMENT_CLASS(gst_suavity_parent_class)->change_state(element, change);
}

void reset(GstElement* element) { state_of(element).reset(); }

void gst_suavity_init(GstSuavity* self) {
  auto* element = GST_BASE_TRANSFORM(self);
  self->state = new ElementState(element, gst_suavity_get_type());
  gst_base_transform_set_passthrough(element, TRUE);
  gst_base_transform_set_gap_aware(element, TRUE);
}

void gst_suavity_class_init(GstSuavityClass* klass) {
  auto* object_class = G_OBJECT_CLASS(klass);
  object_class->set_property = [](GObject* object, guint id, const GValue* value, GParamSpec*) {
    state_of(object).set_property(id, value);
  };
  object_class->get_property = [](GObject* object, guint id, GValue* value, GParamSpec*) {
    guarded(object, [&] { state_of(object).get_property(id, value); });
  };
  object_class->finalize = [](GObject* object) {
    delete &state_of(object);
    G_OBJECT_CLASS(gst_suavity_parent_class)->finalize(object);
  };
  install_properties(object_class);
  g_signal_new_class_handler("reset", G_TYPE_FROM_CLASS(klass),
                             static_cast<GSignalFlags>(G_SIGNAL_RUN_LAST | G_SIGNAL_ACTION),
                             G_CALLBACK(reset), nullptr, nullptr, nullptr, G_TYPE_NONE, 0);

  auto* element_class = GST_ELEMENT_CLASS(klass);
  element_class->change_state = change_state;
  gst_element_class_set_static_metadata(
      element_class, "Suavity", "Filter/Analyzer/Audio",
      "Scores the sound of a periodic machine, and publishes the readings", "The Suavity project");

  auto* transform_class = GST_BASE_TRANSFORM_CLASS(klass);
  transform_class->start = [](GstBaseTransform* element) -> gboolean {
    return guarded(element, [&] { state_of(element).start(); });
  };
  transform_class->stop = [](GstBaseTransform* element) -> gboolean {
    return guarded(element, [&] { state_of(element).stop(); });
  };
  transform_class->set_caps = set_caps;
  transform_class->accept_caps = accept_caps;
  transform_class->sink_event = sink_event;
  transform_class->transform_ip = inspect;
  transform_class->transform_ip_on_passthrough = TRUE;
  transform_class->passthrough_on_same_caps = TRUE;

  auto* filter_class = GST_AUDIO_FILTER_CLASS(klass);
  filter_class->setup = setup;
  const Owned<GstCaps> caps = analysable_caps();
  gst_caps_set_simple(caps.get(), "channels", GST_TYPE_INT_RANGE, 1, kMaxChannels, nullptr);
  gst_audio_filter_class_add_pad_templates(filter_class, caps.get());
}

}  // namespace

GType element_type() { return gst_suavity_get_type(); }

}  // namespace suavity::gst
