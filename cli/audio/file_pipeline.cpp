#include "cli/audio/file_pipeline.h"

#include <gst/app/app.h>

#include <algorithm>
#include <atomic>

#include "cli/audio/hole_finder.h"
#include "cli/audio/pipelines.h"
#include "cli/audio/sound_decoder.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

constexpr std::size_t kPieceBytes = 64 << 10;
constexpr nanoseconds kStep = 100ms;
/// A pipeline that neither reads nor decodes for this long never will.
constexpr nanoseconds kLongestStall = 15s;
/// Beyond this, a jump is a broken timestamp and no measure of anything.
constexpr nanoseconds kLongestHole = 24h * 7;

class FilePipeline {
 public:
  FilePipeline(ByteSource& source, const BlockHandler& on_block)
      : source_(source),
        on_block_(on_block),
        decoder_(std::bind_front(&FilePipeline::take_block, this)) {
    GstElement* input = source.file() ? open_file(source.file()->path) : open_stream();
    gst_element_link(input, decoder_.input());
    const auto count = [](GstPad*, GstPadProbeInfo*, gpointer self) {
      ++static_cast<FilePipeline*>(self)->moves_;
      return GST_PAD_PROBE_OK;
    };
    gst_pad_add_probe(sink_pad_of(decoder_.input()).get(), GST_PAD_PROBE_TYPE_BUFFER, count, this,
                      nullptr);
  }

  Playback run(const ProgressHandler& on_progress) {
    Playback playback;
    decoder_.start();
    nanoseconds stalled{0};
    while (stalled < kLongestStall && !decoder_.wait_for_end(kStep)) {
      stalled = moves_.exchange(0) > 0 || callers_ > 0 ? 0ns : stalled + kStep;
      const double length = on_progress ? stated_seconds() : 0;
      if (length > 0) on_progress(std::min(1.0, seconds_ / length));
    }
    playback.error = decoder_.error();
    if (stalled >= kLongestStall) playback.error = "GStreamer's decoder is stuck on it";
    // A film's length is that of its longest track.
    if (!decoder_.has_other_tracks()) playback.stated_seconds = stated_seconds();
    decoder_.stop();
    decoder_.rethrow();
    playback.seconds = seconds_;
    return playback;
  }

 private:
  /// Some formats can only be read by seeking.
  GstElement* open_file(const std::string& path) {
    GstElement* input = add_element(decoder_.pipeline(), "filesrc", kCoreLibrary);
    g_object_set(input, "location", path.c_str(), nullptr);
    return input;
  }

  GstElement* open_stream() {
    GstElement* input = add_element(decoder_.pipeline(), "appsrc", kBasePlugins);
    GstAppSrcCallbacks callbacks{};
    callbacks.need_data = [](GstAppSrc* stream, guint, gpointer data) {
      auto* self = static_cast<FilePipeline*>(data);
      self->decoder_.guarded([&] { self->give_bytes(stream); });
    };
    gst_app_src_set_callbacks(GST_APP_SRC(input), &callbacks, this, nullptr);
    return input;
  }

  void give_bytes(GstAppSrc* stream) {
    ++callers_;
    const std::string_view bytes = source_.some(kPieceBytes);
    --callers_;
    if (bytes.empty()) {
      gst_app_src_end_of_stream(stream);
      return;
    }
    GstBuffer* buffer = gst_buffer_new_memdup(bytes.data(), bytes.size());
    GST_BUFFER_OFFSET(buffer) = source_.position();
    source_.skip(bytes.size());
    gst_app_src_push_buffer(stream, buffer);
  }

  void take_block(AudioBlock block, std::optional<nanoseconds> time) {
    const nanoseconds duration =
        duration_of(static_cast<std::int64_t>(block.count()), block.sample_rate_hz);
    nanoseconds hole{0};
    if (time && end_ && *time - *end_ < kLongestHole) hole = holes_.hole(duration, *time - *end_);
    if (time) end_ = time;
    if (end_) *end_ += duration;
    block.lost_before = frames_in(hole, block.sample_rate_hz);
    seconds_ += std::chrono::duration<double>(hole + duration).count();
    ++moves_;
    ++callers_;
    on_block_(block);
    --callers_;
  }

  double stated_seconds() const {
    gint64 length = 0;
    // From a stream, it is at best a guess.
    if (!source_.file() ||
        !gst_element_query_duration(decoder_.pipeline(), GST_FORMAT_TIME, &length)) {
      return 0;
    }
    return static_cast<double>(std::max<gint64>(length, 0)) / GST_SECOND;
  }

  ByteSource& source_;
  const BlockHandler& on_block_;
  std::atomic<double> seconds_ = 0;
  std::atomic<int> moves_ = 0;
  /// Calls to the source and the handler that are under way. They may take any time.
  std::atomic<int> callers_ = 0;

  // The streaming thread's own.
  HoleFinder holes_;
  std::optional<nanoseconds> end_;

  /// Last, so that its threads end first.
  SoundDecoder decoder_;
};

}  // namespace

Playback play(ByteSource& source, const BlockHandler& on_block,
              const ProgressHandler& on_progress) {
  return FilePipeline(source, on_block).run(on_progress);
}

}  // namespace suavity::cli
