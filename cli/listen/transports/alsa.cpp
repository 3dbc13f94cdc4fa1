// A sound card, in its own format and with all of its inputs in their order. GStreamer's alsasrc
// reorders five to eight inputs as loudspeakers, and offers few other counts.

#include <alsa/asoundlib.h>
#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <stdexcept>
#include <utility>

#include "cli/audio/pcm.h"
#include "cli/listen/capture.h"

namespace suavity::cli {
namespace {

using Coding = PcmFormat::Coding;
using std::endian;

constexpr unsigned kPeriodMicroseconds = 10'000;
constexpr unsigned kBufferMicroseconds = 1'000'000;
constexpr int kWaitMilliseconds = 100;
/// A device that offers so many channels, and fewer too, is a sound server that would make them up.
constexpr unsigned kChannelsOfAServer = 32;

struct CardFormat {
  snd_pcm_format_t alsa;
  SampleType type;
  endian order = endian::little;
  Coding coding = Coding::kWide;
};

/// The finest first.
constexpr CardFormat kFormats[] = {
    {SND_PCM_FORMAT_S32_LE, SampleType::kS32},
    {SND_PCM_FORMAT_S24_3LE, SampleType::kS24},
    {SND_PCM_FORMAT_S24_LE, SampleType::kS24In32},
    {SND_PCM_FORMAT_FLOAT_LE, SampleType::kF32},
    {SND_PCM_FORMAT_S32_BE, SampleType::kS32, endian::big},
    {SND_PCM_FORMAT_S24_3BE, SampleType::kS24, endian::big},
    {SND_PCM_FORMAT_S16_LE, SampleType::kS16},
    {SND_PCM_FORMAT_S16_BE, SampleType::kS16, endian::big},
    {SND_PCM_FORMAT_U8, SampleType::kS16, endian::little, Coding::kUnsigned8},
    {SND_PCM_FORMAT_S8, SampleType::kS16, endian::little, Coding::kSigned8},
};

/// ALSA would write each failed attempt to stderr, for years.
void keep_quiet(const char*, int, const char*, int, const char*, ...) {}

void require(long result, std::string_view what) {
  if (result >= 0) return;
  throw std::runtime_error(fmt::format("{}: {}", what, snd_strerror(static_cast<int>(result))));
}

PcmFormat configure(snd_pcm_t* card, unsigned channels_needed) {
  constexpr const char* kFault = "it cannot be set up to record";
  snd_pcm_hw_params_t* choice = nullptr;
  require(snd_pcm_hw_params_malloc(&choice), kFault);
  const std::unique_ptr<snd_pcm_hw_params_t, decltype(&snd_pcm_hw_params_free)> owner(
      choice, snd_pcm_hw_params_free);
  require(snd_pcm_hw_params_any(card, choice), kFault);
  require(snd_pcm_hw_params_set_access(card, choice, SND_PCM_ACCESS_RW_INTERLEAVED),
          "it does not give interleaved samples; try plughw instead of hw");

  unsigned channels = 0;
  snd_pcm_hw_params_get_channels_max(choice, &channels);
  // Asked for mono, a server would mix the channels.
  if (channels >= kChannelsOfAServer) channels = std::max(channels_needed, 2U);
  require(snd_pcm_hw_params_set_channels_near(card, choice, &channels), kFault);
  const auto* format = std::ranges::find_if(kFormats, [&](const CardFormat& each) {
    return snd_pcm_hw_params_test_format(card, choice, each.alsa) == 0;
  });
  if (format == std::end(kFormats)) {
    throw std::runtime_error("it offers no samples of 8, 16, 24 or 32 bits");
  }
  require(snd_pcm_hw_params_set_format(card, choice, format->alsa), kFault);

  // An ultrasonic microphone may have one rate only, and then that is the nearest.
  unsigned rate_hz = 48000;
  unsigned period = kPeriodMicroseconds;
  unsigned buffer = kBufferMicroseconds;
  require(snd_pcm_hw_params_set_rate_near(card, choice, &rate_hz, nullptr), kFault);
  snd_pcm_hw_params_set_period_time_near(card, choice, &period, nullptr);
  snd_pcm_hw_params_set_buffer_time_near(card, choice, &buffer, nullptr);
  require(snd_pcm_hw_params(card, choice), kFault);
  return {format->coding,
          {format->type, format->order, static_cast<int>(channels)},
          static_cast<int>(rate_hz)};
}

}  // namespace

void capture_alsa(const Microphone& microphone, Feed& feed, const std::stop_token& stop) {
  snd_lib_error_set_handler(keep_quiet);
  snd_pcm_t* opened = nullptr;
  const int result =
      snd_pcm_open(&opened, microphone.location.empty() ? "default" : microphone.location.c_str(),
                   SND_PCM_STREAM_CAPTURE,
                   SND_PCM_NONBLOCK | SND_PCM_NO_AUTO_CHANNELS | SND_PCM_NO_AUTO_RESAMPLE |
                       SND_PCM_NO_AUTO_FORMAT);
  require(result, result == -EBUSY    ? "another program is recording from it"
                  : result == -EACCES ? "this user may not open it; add it to the group audio"
                                      : "it cannot be opened (\"arecord -L\" lists the devices)");
  const std::unique_ptr<snd_pcm_t, decltype(&snd_pcm_close)> card(opened, snd_pcm_close);
  const PcmFormat format = configure(opened, feed.channels());

  PcmDecoder decoder(format);
  const std::size_t frames = std::max<std::size_t>(
      frames_in(std::chrono::microseconds(kPeriodMicroseconds), format.rate_hz), 1);
  std::string bytes(frames * format.bytes_per_frame(), '\0');
  require(snd_pcm_start(opened), "it does not start");
  bool overran = false;
  while (!stop.stop_requested()) {
    const snd_pcm_sframes_t count = snd_pcm_readi(opened, bytes.data(), frames);
    if (count == -EAGAIN || count == 0) {
      snd_pcm_wait(opened, kWaitMilliseconds);
    } else if (count < 0) {
      require(snd_pcm_recover(opened, static_cast<int>(count), 1), "it has stopped recording");
      snd_pcm_start(opened);
      overran = true;
    } else {
      feed.push(decoder.decode({bytes.data(), count * format.bytes_per_frame()}),
                {monotonic_now(), std::exchange(overran, false)});
    }
  }
}

}  // namespace suavity::cli
