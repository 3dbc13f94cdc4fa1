#include "cli/audio/sound_decoder.h"

#include <fmt/core.h>
#include <gst/pbutils/pbutils.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "cli/audio/channel_order.h"
#include "cli/audio/pipelines.h"
#include "cli/audio/transport_stream.h"
#include "gst-plugin/sample_formats.h"

namespace suavity::cli {
namespace {

using gst::Owned;

/// From here up there are rival layouts of loudspeakers, and a subwoofer that gets only bass.
constexpr int kFewestSurroundChannels = 5;

/// decodebin's answers to "autoplug-select", which have no header.
enum Autoplug { kTry, kExpose, kSkip };

Autoplug select_element(GstElement*, GstPad*, GstCaps*, GstElementFactory* factory,
                        gpointer) noexcept {
  const char* kind = gst_element_factory_get_metadata(factory, GST_ELEMENT_METADATA_KLASS);
  if (kind == nullptr) return kTry;
  // These would reach for addresses that the user never gave.
  if (mentions(kind, {"Adaptive", "Demuxer/Network"})) return kSkip;
  return mentions(kind, {"Decoder"}) && !mentions(kind, {"Audio", "Demux"}) ? kExpose : kTry;
}

bool is_raw_sound(GstPad* pad) {
  Owned<GstCaps> caps(gst_pad_get_current_caps(pad));
  if (!caps) caps.reset(gst_pad_query_caps(pad, nullptr));
  return gst_caps_get_size(caps.get()) > 0 &&
         gst_structure_has_name(gst_caps_get_structure(caps.get(), 0), "audio/x-raw");
}

}  // namespace

SoundDecoder::SoundDecoder(Handler on_block, Order order)
    : on_block_(std::move(on_block)),
      order_(order),
      pipeline_(make_pipeline()),
      bus_(gst_element_get_bus(pipeline_.get())),
      decoder_(add_element(pipeline_.get(), "decodebin", kBasePlugins)),
      sink_(add_drain(pipeline_.get())) {
  gst_segment_init(&segment_, GST_FORMAT_TIME);
  g_signal_connect(decoder_, "autoplug-select", G_CALLBACK(select_element), nullptr);

  const auto prepare = +[](GstBin*, GstElement* element, SoundDecoder* self) {
    GstElementFactory* factory = gst_element_get_factory(element);
    const std::string_view name = factory != nullptr ? GST_OBJECT_NAME(factory) : "";
    // It is given nothing after the sound.
    if (name == "wavparse") g_object_set(element, "ignore-length", TRUE, nullptr);
    if (name == "tsdemux") keep_stream_timestamps(element, self->bus_.get());
    if (GST_IS_AUDIO_DECODER(element)) {
      self->overshoots_ = !mentions(name, {"wavpack"});
      self->for_loudspeakers_ = !mentions(name, {"wavpack", "flac", "vorbis"});
    }
    if (name == "vorbisdec") self->vorbis_ = true;
    if (name == "flacdec") self->flac_ = true;
  };
  g_signal_connect(decoder_, "element-added", G_CALLBACK(prepare), this);

  const auto link = +[](GstElement*, GstPad* pad, SoundDecoder* self) {
    const bool linked =
        is_raw_sound(pad) && gst_pad_link(pad, sink_pad_of(self->sink_).get()) == GST_PAD_LINK_OK;
    (linked ? self->has_audio_ : self->has_other_tracks_) = true;
  };
  g_signal_connect(decoder_, "pad-added", G_CALLBACK(link), this);
  // With nothing linked to the sink, neither an error nor the end is sure to come.
  const auto require_track = +[](GstElement* decoder, SoundDecoder* self) {
    if (!self->has_audio_) post_error(decoder, GST_STREAM_ERROR_DEMUX, "No sound track was found.");
  };
  g_signal_connect(decoder_, "no-more-pads", G_CALLBACK(require_track), this);

  const auto take = [](GstPad*, GstPadProbeInfo* info, gpointer data) {
    auto* self = static_cast<SoundDecoder*>(data);
    self->guarded([&] {
      if ((info->type & GST_PAD_PROBE_TYPE_BUFFER) != 0) {
        self->take_buffer(gst_pad_probe_info_get_buffer(info));
      } else {
        self->take_event(gst_pad_probe_info_get_event(info));
      }
    });
    return GST_PAD_PROBE_OK;
  };
  gst_pad_add_probe(sink_pad_of(sink_).get(), kBuffersAndEvents, take, this, nullptr);
}

void SoundDecoder::start() {
  // A pipeline that fails to start would otherwise take the reason with it.
  gst_pipeline_set_auto_flush_bus(GST_PIPELINE(pipeline_.get()), FALSE);
  if (gst_element_set_state(pipeline_.get(), GST_STATE_PLAYING) == GST_STATE_CHANGE_FAILURE) {
    post_error(decoder_, GST_STREAM_ERROR_FAILED, "It cannot be opened.");
  }
}

void SoundDecoder::stop() {
  gst_element_set_state(pipeline_.get(), GST_STATE_NULL);
  // Messages hold on to the pipeline, and it holds on to them.
  gst_bus_set_flushing(bus_.get(), TRUE);
}

void SoundDecoder::guarded(const std::function<void()>& step) noexcept {
  if (failing_) return;
  try {
    step();
  } catch (...) {
    if (failing_.exchange(true)) return;
    failure_ = std::current_exception();
    failed_ = true;
    gst_bus_post(bus_.get(), gst_message_new_eos(nullptr));
  }
}

void SoundDecoder::rethrow() const {
  if (failed_) std::rethrow_exception(failure_);
}

bool SoundDecoder::wait_for_end(std::chrono::nanoseconds limit) {
  constexpr auto kWanted =
      static_cast<GstMessageType>(GST_MESSAGE_EOS | GST_MESSAGE_ERROR | GST_MESSAGE_ELEMENT);
  while (const Owned<GstMessage> message{
      gst_bus_timed_pop_filtered(bus_.get(), limit.count(), kWanted)}) {
    if (message->type == GST_MESSAGE_ERROR) error_ = explain(message.get());
    if (message->type != GST_MESSAGE_ELEMENT) return true;
    if (!gst_is_missing_plugin_message(message.get())) continue;
    if (auto missing = missing_sound_plugin(message.get())) {
      missing_plugin_ = std::move(missing);
    } else {
      has_other_tracks_ = true;
    }
  }
  return false;
}

std::string SoundDecoder::explain(GstMessage* message) const {
  const Owned<GError> error = error_of(message);
  if (!has_audio_ && missing_plugin_) return *missing_plugin_;
  if (error->domain == GST_RESOURCE_ERROR) return error->message;
  const bool unknown =
      g_error_matches(error.get(), GST_STREAM_ERROR, GST_STREAM_ERROR_TYPE_NOT_FOUND) ||
      g_error_matches(error.get(), GST_STREAM_ERROR, GST_STREAM_ERROR_WRONG_TYPE);
  if (!has_audio_ && unknown) return "not audio, or not of a kind that GStreamer knows";
  if (!has_audio_ && has_other_tracks_) return "not audio: it has no sound track";
  return flow_fault(message).value_or(
      fmt::format("truncated or damaged; GStreamer says \"{}\"", error->message));
}

void SoundDecoder::take_event(GstEvent* event) {
  if (GST_EVENT_TYPE(event) == GST_EVENT_SEGMENT) gst_event_copy_segment(event, &segment_);
  if (GST_EVENT_TYPE(event) == GST_EVENT_CAPS) {
    GstCaps* caps = nullptr;
    gst_event_parse_caps(event, &caps);
    take_caps(caps);
  }
  if (GST_EVENT_TYPE(event) == GST_EVENT_TAG && vorbis_) {
    GstTagList* tags = nullptr;
    gst_event_parse_tag(event, &tags);
    // FFmpeg moves its input to the loudspeakers' places, which the decoder undoes. Recorders and
    // sound editors store the channels as they come.
    const Owned<gchar> text(gst_tag_list_to_string(tags));
    if (text && mentions(text.get(), {"Lavf", "Lavc"})) {
      vorbis_ = false;
      places_.clear();
    }
  }
}

void SoundDecoder::take_caps(const GstCaps* caps) {
  // GstAudioInfo refuses three or more channels without positions.
  const GstStructure* fields = gst_caps_get_structure(caps, 0);
  const char* name = gst_structure_get_string(fields, "format");
  const GstAudioFormat kind = gst_audio_format_from_string(name != nullptr ? name : "");
  PcmFormat format;
  if (kind == GST_AUDIO_FORMAT_UNKNOWN || !gst_structure_get_int(fields, "channels", &channels_) ||
      !gst_structure_get_int(fields, "rate", &format.rate_hz) || channels_ < 1 ||
      format.rate_hz < 1) {
    throw std::runtime_error("it does not state its samples' format, rate and channels");
  }
  if (channels_ > kMaxChannels) {
    throw std::runtime_error(
        fmt::format("it has {} channels, and at most {} are read", channels_, kMaxChannels));
  }
  guint64 positions = 0;
  gst_structure_get(fields, "channel-mask", GST_TYPE_BITMASK, &positions, nullptr);
  surround_ = for_loudspeakers_ && positions != 0 && channels_ >= kFewestSurroundChannels;
  places_.clear();
  samples_ = gst_audio_format_get_info(kind);
  const bool is_unsigned =
      GST_AUDIO_FORMAT_INFO_IS_INTEGER(samples_) && !GST_AUDIO_FORMAT_INFO_IS_SIGNED(samples_);
  unpacks_ = samples_->width > 8 && (is_unsigned || samples_->depth % 8 != 0);
  format.layout = gst::layout_of(
      unpacks_ ? *gst_audio_format_get_info(GST_AUDIO_FORMAT_S32) : *samples_, channels_);
  if (samples_->width == 8) {
    format.coding = is_unsigned ? PcmFormat::Coding::kUnsigned8 : PcmFormat::Coding::kSigned8;
  }
  pcm_.emplace(format);
  if (order_ == Order::kAsStored && vorbis_) places_ = vorbis_places(channels_);
  if (order_ == Order::kAsStored && flac_) places_ = flac_places(channels_);
}

/// The buffer's bytes as interleaved frames, in the order in which the channels are stored.
std::string_view SoundDecoder::interleave(GstBuffer* buffer, std::string_view bytes) {
  const GstAudioMeta* meta = gst_buffer_get_audio_meta(buffer);
  const bool planar = meta != nullptr && meta->info.layout == GST_AUDIO_LAYOUT_NON_INTERLEAVED;
  if (!planar && places_.empty()) return bytes;

  const std::size_t width = samples_->width / 8;
  const std::size_t frame = width * channels_;
  const std::size_t count = planar ? meta->samples : bytes.size() / frame;
  interleaved_.resize(count * frame);
  for (int channel = 0; channel < channels_; ++channel) {
    const int place = places_.empty() ? channel : places_[channel];
    const char* first = bytes.data() + (planar ? meta->offsets[place] : place * width);
    for (std::size_t i = 0; i < count; ++i) {
      std::memcpy(&interleaved_[i * frame + channel * width], first + i * (planar ? width : frame),
                  width);
    }
  }
  return interleaved_;
}

void SoundDecoder::take_buffer(GstBuffer* buffer) {
  const gst::MappedBuffer mapped(buffer, GST_MAP_READ);
  if (!pcm_ || !mapped || mapped.size() == 0) return;
  std::string_view bytes =
      interleave(buffer, {reinterpret_cast<const char*>(mapped.data()), mapped.size()});
  if (unpacks_) {
    unpacked_.resize(bytes.size() / (samples_->width / 8));
    samples_->unpack_func(samples_, GST_AUDIO_PACK_FLAG_NONE, unpacked_.data(), bytes.data(),
                          static_cast<gint>(unpacked_.size()));
    bytes = {reinterpret_cast<const char*>(unpacked_.data()), 4 * unpacked_.size()};
  } else if (overshoots_ && samples_->format == GST_AUDIO_FORMAT_F32) {
    // As a decoder to integers would. Left alone, it would pass for a float recorder's headroom.
    clamped_.resize(bytes.size() / sizeof(float));
    std::memcpy(clamped_.data(), bytes.data(), sizeof(float) * clamped_.size());
    for (float& sample : clamped_) sample = std::clamp(sample, -1.0F, 1.0F);
    bytes = {reinterpret_cast<const char*>(clamped_.data()), sizeof(float) * clamped_.size()};
  }
  const GstClockTime time =
      segment_.format == GST_FORMAT_TIME
          ? gst_segment_to_running_time(&segment_, GST_FORMAT_TIME, GST_BUFFER_PTS(buffer))
          : GST_CLOCK_TIME_NONE;
  AudioBlock block = pcm_->decode(bytes);
  block.surround = surround_;
  on_block_(block,
            time <= G_MAXINT64 / 2 ? std::optional(std::chrono::nanoseconds(time)) : std::nullopt);
}

}  // namespace suavity::cli
