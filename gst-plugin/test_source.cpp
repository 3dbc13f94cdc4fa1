// The `suavitytestsrc` element plays synthetic machines, whose true periods and scores are known.

#include <fmt/core.h>
#include <gst/audio/audio.h>
#include <gst/base/gstpushsrc.h>

#include <string_view>
#include <vector>

#include "common/text.h"
#include "gst-plugin/handles.h"
#include "gst-plugin/plugin.h"
#include "gst-plugin/property_store.h"
#include "suavity/signal/samples.h"
#include "suavity/synth/synthesiser.h"

namespace suavity::gst {
namespace {

enum SourceProperty : guint {
  kMachine = 1,
  kSeed,
  kSpeed,
  kJitter,
  kNoise,
  kFault,
  kSamplesPerBuffer,
  kIsLive,
};

constexpr int kDefaultRateHz = 48000;
constexpr const char* kMachineNames =
    "asymmetric-engine, symmetric-engine, piston-compressor or screw-compressor";

std::vector<Machine> parse_machines(std::string_view list) {
  std::vector<Machine> machines;
  for (const std::string_view name : common::split_list(list)) {
    auto machine = machine_named(name);
    if (!machine) {
      throw std::invalid_argument(
          fmt::format("there is no machine \"{}\"; choose {}", name, kMachineNames));
    }
    machines.push_back(*std::move(machine));
  }
  return machines;
}

/// Only the streaming thread touches anything but the properties once the element has started.
struct SourceState {
  explicit SourceState(GType type) : properties(type) {}

  PropertyStore properties;
  std::vector<Machine> machines;
  /// One for each channel.
  std::vector<Synthesiser> synthesisers;
  std::vector<float> channel_samples;
  int rate_hz = 0;
  /// The timestamp at which the format was last set, and the frames played since.
  GstClockTime origin = 0;
  std::uint64_t frames = 0;

  GstClockTime position() const {
    return frames == 0 ? origin : origin + gst_util_uint64_scale_int(frames, GST_SECOND, rate_hz);
  }
};

struct GstSuavityTestSrc {
  GstPushSrc parent;
  SourceState* state;
};

struct GstSuavityTestSrcClass {
  GstPushSrcClass parent;
};

G_DEFINE_TYPE(GstSuavityTestSrc, gst_suavity_test_src, GST_TYPE_PUSH_SRC)

SourceState& state_of(gpointer element) { return *static_cast<GstSuavityTestSrc*>(element)->state; }

gboolean start(GstBaseSrc* source) {
  SourceState& state = state_of(source);
  state.synthesisers.clear();
  state.origin = state.frames = 0;
  return guarded(source, [&] { state.machines = parse_machines(state.properties.text(kMachine)); });
}

GstCaps* fixate(GstBaseSrc* source, GstCaps* caps) {
  caps = gst_caps_make_writable(gst_caps_truncate(caps));
  GstStructure* format = gst_caps_get_structure(caps, 0);
  gst_structure_fixate_field_nearest_int(format, "rate", kDefaultRateHz);
  gst_structure_fixate_field_nearest_int(format, "channels",
                                         static_cast<int>(state_of(source).machines.size()));
  int channels = 0;
  gst_structure_get_int(format, "channels", &channels);
  // Microphones in a hall have no loudspeaker positions.
  if (channels > 2 && !gst_structure_has_field(format, "channel-mask")) {
    gst_structure_set(format, "channel-mask", GST_TYPE_BITMASK, guint64{0}, nullptr);
  }
  return GST_BASE_SRC_CLASS(gst_suavity_test_src_parent_class)->fixate(source, caps);
}

gboolean set_caps(GstBaseSrc* source, GstCaps* caps) {
  GstAudioInfo info;
  if (!gst_audio_info_from_caps(&info, caps)) return FALSE;
  SourceState& state = state_of(source);
  if (info.rate == state.rate_hz && info.channels == std::ssize(state.synthesisers)) return TRUE;
  state.origin = state.position();
  state.frames = 0;
  state.rate_hz = info.rate;
  state.synthesisers.clear();
  return guarded(source, [&] {
    for (int channel = 0; channel < info.channels; ++channel) {
      state.synthesisers.emplace_back(state.machines[channel % state.machines.size()], info.rate,
                                      state.properties.large_count(kSeed) + channel);
    }
  });
}

void render(SourceState& state, std::span<float> interleaved) {
  const PropertyStore& properties = state.properties;
  const MachineControls controls{.speed = properties.number(kSpeed),
                                 .jitter = properties.number(kJitter),
                                 .noise = properties.number(kNoise),
                                 .fault = properties.number(kFault)};
  const std::size_t channels = state.synthesisers.size();
  state.channel_samples.resize(interleaved.size() / channels);
  for (std::size_t channel = 0; channel < channels; ++channel) {
    state.synthesisers[channel].set_controls(controls);
    state.synthesisers[channel].render(state.channel_samples);
    for (std::size_t i = 0; i < state.channel_samples.size(); ++i) {
      interleaved[i * channels + channel] = state.channel_samples[i];
    }
  }
}

GstFlowReturn create(GstPushSrc* source, GstBuffer** result) {
  SourceState& state = state_of(source);
  if (state.synthesisers.empty()) return GST_FLOW_NOT_NEGOTIATED;
  const std::size_t frames = state.properties.count(kSamplesPerBuffer);
  const std::size_t samples = frames * state.synthesisers.size();
  const GstClockTime begin = state.position();
  gst_object_sync_values(GST_OBJECT(source), begin);

  Owned<GstBuffer> buffer(gst_buffer_new_allocate(nullptr, samples * sizeof(float), nullptr));
  if (const MappedBuffer mapped(buffer.get(), GST_MAP_WRITE); !mapped || !guarded(source, [&] {
        render(state, {reinterpret_cast<float*>(mapped.data()), samples});
      })) {
    return GST_FLOW_ERROR;
  }
  GST_BUFFER_OFFSET(buffer.get()) = state.frames;
  state.frames += frames;
  GST_BUFFER_OFFSET_END(buffer.get()) = state.frames;
  GST_BUFFER_PTS(buffer.get()) = begin;
  GST_BUFFER_DURATION(buffer.get()) = state.position() - begin;
  *result = buffer.release();
  return GST_FLOW_OK;
}

/// The base class paces a live source by these.
void get_times(GstBaseSrc* source, GstBuffer* buffer, GstClockTime* begin, GstClockTime* end) {
  if (!gst_base_src_is_live(source)) return;
  *begin = GST_BUFFER_PTS(buffer);
  *end = *begin + GST_BUFFER_DURATION(buffer);
}

void install_source_properties(GObjectClass* target) {
  constexpr GParamFlags kBeforeStart = settable(GST_PARAM_MUTABLE_READY);
  const auto add = [target](SourceProperty id, GParamSpec* spec) {
    g_object_class_install_property(target, id, spec);
  };
  const auto add_control = [&add](SourceProperty id, const char* name, const char* nick,
                                  const char* blurb, double most, double initial) {
    add(id, g_param_spec_double(name, nick, blurb, 0, most, initial,
                                settable(GST_PARAM_MUTABLE_PLAYING | GST_PARAM_CONTROLLABLE)));
  };
  static const std::string machine_blurb =
      fmt::format("{}; several, with commas between, play one to a channel", kMachineNames);
  add(kMachine, g_param_spec_string("machine", "Machine", machine_blurb.c_str(),
                                    "piston-compressor", kBeforeStart));
  add(kSeed, g_param_spec_uint64("seed", "Seed", "The same seed gives the same samples", 0,
                                 G_MAXUINT64, 1, kBeforeStart));
  add_control(kSpeed, "speed", "Speed", "Relative to the machine's own (0 = standing still)", 10,
              1);
  add_control(kJitter, "jitter", "Jitter",
              "Standard deviation of a cycle's length as a share of the period", 0.2, 0);
  add_control(kNoise, "noise", "Noise",
              "RMS of added white noise over the machine's RMS (1 = 0 dB SNR)", 100, 0);
  add_control(kFault, "fault", "Fault", "A leak that hisses in each cycle (0 = healthy)", 1, 0);
  add(kSamplesPerBuffer, g_param_spec_uint("samples-per-buffer", "Samples per buffer",
                                           "Samples of each channel in a buffer", 1, 1 << 20, 1024,
                                           settable(GST_PARAM_MUTABLE_PLAYING)));
  add(kIsLive, g_param_spec_boolean("is-live", "Is live", "Play in real time, as a microphone does",
                                    FALSE, kBeforeStart));
}

void gst_suavity_test_src_init(GstSuavityTestSrc* self) {
  self->state = new SourceState(gst_suavity_test_src_get_type());
  gst_base_src_set_format(GST_BASE_SRC(self), GST_FORMAT_TIME);
}

void gst_suavity_test_src_class_init(GstSuavityTestSrcClass* klass) {
  auto* object_class = G_OBJECT_CLASS(klass);
  object_class->set_property = [](GObject* object, guint id, const GValue* value, GParamSpec*) {
    state_of(object).properties.set(id, value);
    if (id == kIsLive) gst_base_src_set_live(GST_BASE_SRC(object), g_value_get_boolean(value));
  };
  object_class->get_property = [](GObject* object, guint id, GValue* value, GParamSpec*) {
    state_of(object).properties.copy(id, value);
  };
  object_class->finalize = [](GObject* object) {
    delete &state_of(object);
    G_OBJECT_CLASS(gst_suavity_test_src_parent_class)->finalize(object);
  };
  install_source_properties(object_class);

  auto* element_class = GST_ELEMENT_CLASS(klass);
  gst_element_class_set_static_metadata(element_class, "Suavity test source", "Source/Audio",
                                        "Plays synthetic machines", "The Suavity project");
  const Owned<GstCaps> caps(gst_caps_new_simple(
      "audio/x-raw", "format", G_TYPE_STRING, GST_AUDIO_NE(F32), "layout", G_TYPE_STRING,
      "interleaved", "rate", GST_TYPE_INT_RANGE, kMinSampleRateHz, kMaxSampleRateHz, "channels",
      GST_TYPE_INT_RANGE, 1, kMaxChannels, nullptr));
  gst_element_class_add_pad_template(
      element_class, gst_pad_template_new("src", GST_PAD_SRC, GST_PAD_ALWAYS, caps.get()));

  auto* source_class = GST_BASE_SRC_CLASS(klass);
  source_class->start = start;
  source_class->fixate = fixate;
  source_class->set_caps = set_caps;
  source_class->get_times = get_times;
  GST_PUSH_SRC_CLASS(klass)->create = create;
}

}  // namespace

GType test_source_type() { return gst_suavity_test_src_get_type(); }

}  // namespace suavity::gst
