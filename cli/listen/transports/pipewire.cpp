// A PipeWire source, with the channels that it has. GStreamer's pipewiresrc must ask for a number,
// and any but the right one is a mix.

#include <fmt/format.h>
#include <pipewire/pipewire.h>
#include <spa/param/audio/format-utils.h>

#include <algorithm>
#include <array>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <vector>

#include "cli/listen/capture.h"

namespace suavity::cli {
namespace {

constexpr int kWaitMilliseconds = 100;
/// Room for sound while the analysis is busy.
constexpr int kBuffers = 32;

template <typename T, auto Destroy>
using Handle = std::unique_ptr<T, decltype([](T* handle) { Destroy(handle); })>;

template <typename T>
T* required(T* handle) {
  if (handle == nullptr) throw std::runtime_error("PipeWire is not running, or not for this user");
  return handle;
}

class Recording {
 public:
  Recording(const Microphone& microphone, Feed& feed)
      : target_(microphone.location),
        feed_(feed),
        loop_(required(pw_loop_new(nullptr))),
        context_(required(pw_context_new(loop_.get(), nullptr, 0))),
        core_(required(pw_context_connect(context_.get(), nullptr, 0))) {
    static const pw_core_events kEvents = [] {
      pw_core_events events{};
      events.done = [](void* self, std::uint32_t, int) { of(self).listed_ = true; };
      events.error = [](void* self, std::uint32_t, int, int, const char* message) {
        of(self).fail(message);
      };
      return events;
    }();
    pw_core_add_listener(core_.get(), &core_hook_, &kEvents, this);
  }

  void run(const std::stop_token& stop) {
    list_nodes();
    while (!stop.stop_requested() && !failed_) {
      if (listed_ && !stream_) connect();
      pw_loop_enter(loop_.get());
      pw_loop_iterate(loop_.get(), kWaitMilliseconds);
      pw_loop_leave(loop_.get());
    }
  }

 private:
  static Recording& of(void* self) { return *static_cast<Recording*>(self); }

  void fail(const char* cause) {
    failed_ = true;
    feed_.fail({fmt::format("PipeWire says: {}", cause != nullptr ? cause : "it has gone")});
  }

  void list_nodes() {
    static const pw_registry_events kEvents = [] {
      pw_registry_events events{};
      events.global = [](void* self, std::uint32_t id, std::uint32_t, const char* type,
                         std::uint32_t, const spa_dict* properties) {
        if (spa_streq(type, PW_TYPE_INTERFACE_Node) && properties != nullptr) {
          of(self).note_node(id, *properties);
        }
      };
      events.global_remove = [](void* self, std::uint32_t id) {
        if (of(self).node_ == id) of(self).fail("the source has gone");
      };
      return events;
    }();
    pw_registry* registry = required(pw_core_get_registry(core_.get(), PW_VERSION_REGISTRY, 0));
    pw_registry_add_listener(registry, &registry_hook_, &kEvents, this);
    pw_core_sync(core_.get(), PW_ID_CORE, 0);
  }

  void note_node(std::uint32_t id, const spa_dict& properties) {
    const char* name = spa_dict_lookup(&properties, PW_KEY_NODE_NAME);
    if (listed_ || name == nullptr) return;
    if (name == target_ ||
        spa_streq(spa_dict_lookup(&properties, PW_KEY_OBJECT_SERIAL), target_.c_str())) {
      node_ = id;
    }
    const char* kind = spa_dict_lookup(&properties, PW_KEY_MEDIA_CLASS);
    if (kind != nullptr && spa_strstartswith(kind, "Audio/Source")) sources_.emplace_back(name);
  }

  void connect() {
    // A session manager might give the default source instead: another machine's sound.
    if (!target_.empty() && !node_) {
      throw std::runtime_error(sources_.empty()
                                   ? "PipeWire has no such node, nor any other source"
                                   : fmt::format("PipeWire has no such node; its sources are {}",
                                                 fmt::join(sources_, ", ")));
    }
    pw_properties* properties =
        pw_properties_new(PW_KEY_MEDIA_TYPE, "Audio", PW_KEY_MEDIA_CATEGORY, "Capture", nullptr);
    if (!target_.empty()) pw_properties_set(properties, PW_KEY_TARGET_OBJECT, target_.c_str());
    stream_.reset(required(pw_stream_new(core_.get(), "suavity", properties)));
    static const pw_stream_events kEvents = [] {
      pw_stream_events events{};
      events.state_changed = [](void* self, pw_stream_state, pw_stream_state state,
                                const char* error) {
        if (state == PW_STREAM_STATE_ERROR) of(self).fail(error);
      };
      events.param_changed = [](void* self, std::uint32_t id, const spa_pod* parameter) {
        if (id == SPA_PARAM_Format && parameter != nullptr) of(self).take_format(parameter);
      };
      events.process = [](void* self) { of(self).take_buffers(); };
      return events;
    }();
    pw_stream_add_listener(stream_.get(), &stream_hook_, &kEvents, this);

    // With no rate and no channels asked for, it gets the source's own.
    spa_audio_info_raw wanted{};
    wanted.format = SPA_AUDIO_FORMAT_F32;
    spa_pod_builder builder{};
    spa_pod_builder_init(&builder, pod_.data(), pod_.size());
    const spa_pod* format = spa_format_audio_raw_build(&builder, SPA_PARAM_EnumFormat, &wanted);
    const int result = pw_stream_connect(
        stream_.get(), PW_DIRECTION_INPUT, PW_ID_ANY,
        static_cast<pw_stream_flags>(PW_STREAM_FLAG_AUTOCONNECT | PW_STREAM_FLAG_MAP_BUFFERS |
                                     PW_STREAM_FLAG_DONT_RECONNECT),
        &format, 1);
    if (result < 0) fail(std::strerror(-result));
  }

  void take_format(const spa_pod* parameter) {
    spa_format_audio_raw_parse(parameter, &format_);
    spa_pod_builder builder{};
    spa_pod_builder_init(&builder, pod_.data(), pod_.size());
    const auto* buffers = static_cast<const spa_pod*>(spa_pod_builder_add_object(
        &builder, SPA_TYPE_OBJECT_ParamBuffers, SPA_PARAM_Buffers, SPA_PARAM_BUFFERS_buffers,
        SPA_POD_CHOICE_RANGE_Int(kBuffers, 2, kBuffers)));
    pw_stream_update_params(stream_.get(), &buffers, 1);
  }

  void take_buffers() noexcept {
    while (pw_buffer* buffer = pw_stream_dequeue_buffer(stream_.get())) {
      const spa_data& data = buffer->buffer->datas[0];
      const FrameLayout layout{.channels = static_cast<int>(format_.channels)};
      if (data.data != nullptr && layout.channels > 0) {
        const std::size_t offset = std::min(data.chunk->offset, data.maxsize);
        const std::size_t size = std::min<std::size_t>(data.chunk->size, data.maxsize - offset);
        const std::span frames(static_cast<const std::byte*>(data.data) + offset,
                               size - size % frame_bytes(layout));
        try {
          feed_.push({frames, layout, static_cast<int>(format_.rate)}, {monotonic_now()});
        } catch (const std::exception& error) {
          feed_.fail({error.what()});
        }
      }
      pw_stream_queue_buffer(stream_.get(), buffer);
    }
  }

  const std::string& target_;
  Feed& feed_;
  std::optional<std::uint32_t> node_;
  std::vector<std::string> sources_;
  bool listed_ = false;
  bool failed_ = false;
  spa_audio_info_raw format_{};
  alignas(8) std::array<std::uint8_t, 1024> pod_{};
  spa_hook core_hook_{};
  spa_hook registry_hook_{};
  spa_hook stream_hook_{};
  Handle<pw_loop, pw_loop_destroy> loop_;
  Handle<pw_context, pw_context_destroy> context_;
  Handle<pw_core, pw_core_disconnect> core_;
  Handle<pw_stream, pw_stream_destroy> stream_;
};

}  // namespace

void capture_pipewire(const Microphone& microphone, Feed& feed, const std::stop_token& stop) {
  static std::once_flag started;
  std::call_once(started, [] {
    pw_init(nullptr, nullptr);
    // It would write each failed attempt to stderr, for years.
    if (std::getenv("PIPEWIRE_DEBUG") == nullptr) pw_log_set_level(SPA_LOG_LEVEL_NONE);
  });
  Recording(microphone, feed).run(stop);
}

}  // namespace suavity::cli
