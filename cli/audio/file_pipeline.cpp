#include "cli/audio/file_pipeline.h"

#include <fmt/core.h>
#include <gst/app/app.h>
#include <gst/audio/audio.h>
#include <gst/pbutils/pbutils.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <fstream>
#include <memory>
#include <stdexcept>
#include <utility>

#include "cli/audio/pipelines.h"
#include "cli/audio/wav_samples.h"
#include "gst-plugin/sample_formats.h"

namespace suavity::cli {
namespace {

constexpr std::size_t kBlockBytes = 256 << 10;

/// source ! audioconvert ! audioresample ! appsink. The source is decodebin, or for a WAV file of
/// plain samples the samples themselves.
class FilePipeline {
 public:
  explicit FilePipeline(const std::function<void(const AudioBlock&)>& on_block)
      : on_block_(on_block),
        pipeline_(make_pipeline()),
        convert_(add_converter(pipeline_.get())),
        sink_(GST_APP_SINK(add("appsink"))) {
    g_object_set(sink_, "sync", FALSE, "enable-last-sample", FALSE, nullptr);
    gst_app_sink_set_caps(sink_, gst::analysable_caps().get());
    GstAppSinkCallbacks callbacks{};
    callbacks.new_sample = [](GstAppSink*, gpointer self) {
      return static_cast<FilePipeline*>(self)->guarded(&FilePipeline::take_sample);
    };
    gst_app_sink_set_callbacks(sink_, &callbacks, this, nullptr);
    gst_element_link_many(convert_, add("audioresample"), sink_, nullptr);
  }
  FilePipeline(const FilePipeline&) = delete;
  FilePipeline& operator=(const FilePipeline&) = delete;
  ~FilePipeline() { gst_element_set_state(pipeline_.get(), GST_STATE_NULL); }

  void read_samples(const std::string& path, const WavHeader& wav) {
    file_.open(path, std::ios::binary);
    file_.seekg(static_cast<std::streamoff>(wav.data_offset));
    frame_bytes_ = wav.frame_bytes;
    eight_bit_ = is_eight_bit(wav);
    frames_left_ = wav.data_bytes / frame_bytes_;
    plain_seconds_ = static_cast<double>(frames_left_) / wav.sample_rate_hz;

    plain_source_ = GST_APP_SRC(add("appsrc"));
    g_object_set(plain_source_, "format", GST_FORMAT_TIME, "caps", caps_of(wav).get(), nullptr);
    GstAppSrcCallbacks callbacks{};
    callbacks.need_data = [](GstAppSrc*, guint, gpointer self) {
      static_cast<FilePipeline*>(self)->guarded(&FilePipeline::give_samples);
    };
    gst_app_src_set_callbacks(plain_source_, &callbacks, this, nullptr);
    gst_element_link(GST_ELEMENT(plain_source_), convert_);
  }

  void decode(const std::string& path) {
    GstElement* source = add("filesrc");
    g_object_set(source, "location", path == "-" ? "/dev/stdin" : path.c_str(), nullptr);
    GstElement* decoder = add_sound_decoder(pipeline_.get());
    g_signal_connect(decoder, "pad-added", G_CALLBACK(link_track), this);
    g_signal_connect(decoder, "no-more-pads", G_CALLBACK(require_track), this);
    gst_element_link(source, decoder);
  }

  Playback run(const ProgressHandler& on_progress) {
    const gst::Owned<GstBus> bus(gst_element_get_bus(pipeline_.get()));
    const bool started =
        gst_element_set_state(pipeline_.get(), GST_STATE_PLAYING) != GST_STATE_CHANGE_FAILURE;
    Playback playback;
    while (!playback.error) {
      const gst::Owned<GstMessage> message(gst_bus_timed_pop_filtered(
          bus.get(), 100 * GST_MSECOND,
          GstMessageType(GST_MESSAGE_EOS | GST_MESSAGE_ERROR | GST_MESSAGE_ELEMENT)));
      if (!message) {
        if (!started) playback.error = "GStreamer cannot open it";
        const double length = stated_seconds();
        if (on_progress && length > 0) on_progress(std::min(1.0, seconds_ / length));
      } else if (message->type == GST_MESSAGE_EOS) {
        break;
      } else if (message->type == GST_MESSAGE_ERROR) {
        playback.error = explain_error(message.get());
      } else if (gst_is_missing_plugin_message(message.get())) {
        note_missing_plugin(message.get());
      }
    }
    // A film's length is that of its longest track.
    if (!has_other_tracks_) playback.stated_seconds = stated_seconds();
    gst_element_set_state(pipeline_.get(), GST_STATE_NULL);
    if (failure_) std::rethrow_exception(failure_);
    playback.seconds = seconds_;
    return playback;
  }

 private:
  GstElement* add(const char* factory) {
    return add_element(pipeline_.get(), factory, kBasePlugins);
  }

  /// Runs a step in the streaming thread. What it throws stops the pipeline and leaves run().
  GstFlowReturn guarded(void (FilePipeline::*step)()) noexcept {
    if (failure_) return GST_FLOW_ERROR;
    try {
      (this->*step)();
      return GST_FLOW_OK;
    } catch (...) {
      failure_ = std::current_exception();
      gst_element_post_message(pipeline_.get(), gst_message_new_eos(nullptr));
      return GST_FLOW_ERROR;
    }
  }

  void give_samples() {
    const auto frames = std::min<std::uint64_t>(frames_left_, kBlockBytes / frame_bytes_);
    if (frames == 0) {
      gst_app_src_end_of_stream(plain_source_);
      return;
    }
    std::size_t bytes = frames * frame_bytes_;
    gst::Owned<gchar> block(static_cast<gchar*>(g_malloc(bytes)));
    if (!file_.read(block.get(), static_cast<std::streamsize>(bytes))) {
      throw std::runtime_error("reading it failed, or it shrank meanwhile");
    }
    frames_left_ -= frames;
    if (eight_bit_) block = widened(block, std::exchange(bytes, 2 * bytes));
    gst_app_src_push_buffer(plain_source_, gst_buffer_new_wrapped(block.release(), bytes));
  }

  void take_sample() {
    const std::unique_ptr<GstSample, decltype(&gst_sample_unref)> sample(
        gst_app_sink_pull_sample(sink_), gst_sample_unref);
    GstAudioInfo info;
    GstAudioBuffer mapped;
    if (!sample || !gst_audio_info_from_caps(&info, gst_sample_get_caps(sample.get())) ||
        !gst_audio_buffer_map(&mapped, &info, gst_sample_get_buffer(sample.get()), GST_MAP_READ)) {
      return;
    }
    const std::unique_ptr<GstAudioBuffer, decltype(&gst_audio_buffer_unmap)> mapping(
        &mapped, gst_audio_buffer_unmap);
    if (mapped.n_samples == 0) return;
    if (info.channels > kMaxChannels) {
      throw std::runtime_error(
          fmt::format("it has {} channels, and at most {} are read", info.channels, kMaxChannels));
    }
    if (frames_ == 0) hold_rate(info.rate);
    frames_ += mapped.n_samples;
    seconds_ = static_cast<double>(frames_) / info.rate;
    const auto* bytes = static_cast<const std::byte*>(mapped.planes[0]);
    on_block_({{bytes, mapped.n_samples * info.bpf}, gst::layout_of(info), info.rate});
  }

  /// Should a later part of the file have another rate, it is resampled to this one.
  void hold_rate(int rate_hz) {
    const gst::Owned<GstCaps> caps = gst::analysable_caps();
    gst_caps_set_simple(caps.get(), "rate", G_TYPE_INT, rate_hz, nullptr);
    gst_app_sink_set_caps(sink_, caps.get());
  }

  static void link_track(GstElement*, GstPad* pad, FilePipeline* self) noexcept {
    if (gst_pad_link(pad, sink_pad_of(self->convert_).get()) == GST_PAD_LINK_OK) {
      self->has_audio_ = true;
    } else {
      self->has_other_tracks_ = true;
    }
  }

  /// With nothing linked to the sink, neither an error nor the end is sure to come.
  static void require_track(GstElement* decoder, FilePipeline* self) noexcept {
    if (!self->has_audio_) post_error(decoder, GST_STREAM_ERROR_DEMUX, "No sound track was found.");
  }

  double stated_seconds() const {
    if (plain_source_ != nullptr) return plain_seconds_;
    gint64 nanoseconds = 0;
    if (!gst_element_query_duration(pipeline_.get(), GST_FORMAT_TIME, &nanoseconds)) return 0;
    return static_cast<double>(std::max<gint64>(nanoseconds, 0)) / GST_SECOND;
  }

  void note_missing_plugin(GstMessage* message) {
    if (auto missing = missing_sound_plugin(message)) {
      missing_plugin_ = std::move(missing);
    } else {
      has_other_tracks_ = true;
    }
  }

  std::string explain_error(GstMessage* message) const {
    const gst::Owned<GError> error = error_of(message);
    if (!has_audio_ && missing_plugin_) return *missing_plugin_;
    if (error->domain == GST_RESOURCE_ERROR) return error->message;
    const bool unknown =
        g_error_matches(error.get(), GST_STREAM_ERROR, GST_STREAM_ERROR_TYPE_NOT_FOUND) ||
        g_error_matches(error.get(), GST_STREAM_ERROR, GST_STREAM_ERROR_WRONG_TYPE);
    if (!has_audio_ && unknown) return "not audio, or not of a kind that GStreamer knows";
    if (!has_audio_ && has_other_tracks_) return "not audio: it has no sound track";
    return fmt::format("truncated or damaged; GStreamer says \"{}\"", error->message);
  }

  const std::function<void(const AudioBlock&)>& on_block_;
  gst::Owned<GstElement> pipeline_;
  GstElement* convert_;
  GstAppSink* sink_;
  GstAppSrc* plain_source_ = nullptr;
  double plain_seconds_ = 0;
  std::optional<std::string> missing_plugin_;

  // The streaming thread's own while the pipeline runs.
  std::ifstream file_;
  std::size_t frame_bytes_ = 0;
  bool eight_bit_ = false;
  std::uint64_t frames_left_ = 0;
  std::uint64_t frames_ = 0;
  std::exception_ptr failure_;

  std::atomic<double> seconds_ = 0;
  std::atomic<bool> has_audio_ = false;
  std::atomic<bool> has_other_tracks_ = false;
};

}  // namespace

Playback play_file(const std::string& path, const std::optional<WavHeader>& wav,
                   const std::function<void(const AudioBlock&)>& on_block,
                   const ProgressHandler& on_progress) {
  FilePipeline pipeline(on_block);
  if (wav && wav->coding != WavHeader::Coding::kOther) {
    pipeline.read_samples(path, *wav);
  } else {
    pipeline.decode(path);
  }
  return pipeline.run(on_progress);
}

}  // namespace suavity::cli
