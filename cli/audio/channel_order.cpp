#include "cli/audio/channel_order.h"

#include <gst/app/app.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <mutex>
#include <stdexcept>
#include <string>

#include "cli/audio/pipelines.h"
#include "cli/audio/sound_decoder.h"
#include "suavity/signal/decode.h"

namespace suavity::cli {
namespace {

constexpr int kFrameSamples = 192;
constexpr int kFrames = 8;
/// Between the levels of neighbouring channels, in 16 bits.
constexpr int kLevelStep = 1024;

void append(std::string& bytes, std::uint64_t value, int count) {
  while (count-- > 0) bytes += static_cast<char>(value >> 8 * count);
}

std::uint32_t crc(const std::string& bytes, int bits, std::uint32_t polynomial) {
  std::uint32_t rest = 0;
  for (const unsigned char byte : bytes) {
    rest ^= byte << (bits - 8);
    for (int i = 0; i < 8; ++i) rest = rest << 1 ^ ((rest >> (bits - 1) & 1) != 0 ? polynomial : 0);
  }
  return rest;
}

/// A short FLAC file (RFC 9639) in which each channel stays at a level that tells its number.
std::string numbered_flac(std::uint64_t channels) {
  std::string file = "fLaC";
  append(file, 0x80000022, 4);  // The only block of metadata: 34 bytes of STREAMINFO.
  append(file, kFrameSamples << 16 | kFrameSamples, 4);
  append(file, 0, 6);
  append(
      file,
      8000ULL << 44 | (channels - 1) << 41 | 15ULL << 36 | std::uint64_t{kFrames} * kFrameSamples,
      8);
  file.append(16, '\0');
  for (int number = 0; number < kFrames; ++number) {
    std::string frame;
    append(frame, 0xfff81408 | (channels - 1) << 4, 4);  // 192 samples of 16 bits at 8 kHz.
    append(frame, number, 1);
    append(frame, crc(frame, 8, 0x07), 1);
    // Constant subframes.
    for (std::uint64_t channel = 0; channel < channels; ++channel)
      append(frame, channel * kLevelStep, 3);
    append(frame, crc(frame, 16, 0x8005), 2);
    file += frame;
  }
  return file;
}

std::vector<int> try_flac(int channels) {
  std::vector<int> places(channels, -1);
  const auto note = [&](const AudioBlock& block, auto) {
    if (block.frames.empty()) return;
    for (FrameLayout layout = block.layout; layout.channel < layout.channels; ++layout.channel) {
      float level = 0;
      decode(block.frames.data(), layout, {&level, 1});
      places.at(std::lround(level * 32768 / kLevelStep)) = layout.channel;
    }
  };
  SoundDecoder decoder(note, SoundDecoder::Order::kAsDecoded);
  GstElement* input = add_element(decoder.pipeline(), "appsrc", kBasePlugins);
  gst_element_link(input, decoder.input());
  decoder.start();
  const std::string file = numbered_flac(channels);
  gst_app_src_push_buffer(GST_APP_SRC(input), gst_buffer_new_memdup(file.data(), file.size()));
  gst_app_src_end_of_stream(GST_APP_SRC(input));
  decoder.wait_for_end(std::chrono::seconds(30));
  decoder.stop();
  if (std::ranges::any_of(places, [&](int place) { return place < 0 || place >= channels; })) {
    throw std::runtime_error("the order in which GStreamer decodes its channels cannot be told");
  }
  return std::ranges::is_sorted(places) ? std::vector<int>() : places;
}

}  // namespace

std::vector<int> vorbis_places(int channels) {
  switch (channels) {
    case 3:
      return {0, 2, 1};
    case 5:
      return {0, 2, 1, 3, 4};
    case 6:
      return {0, 2, 1, 4, 5, 3};
    case 7:
      return {0, 2, 1, 5, 6, 4, 3};
    case 8:
      return {0, 2, 1, 6, 7, 4, 5, 3};
    default:
      return {};
  }
}

std::vector<int> flac_places(int channels) {
  if (channels < 3 || channels > 8) return {};
  static std::mutex mutex;
  static std::map<int, std::vector<int>> known;
  const std::lock_guard lock(mutex);
  if (!known.contains(channels)) known.emplace(channels, try_flac(channels));
  return known.at(channels);
}

}  // namespace suavity::cli
