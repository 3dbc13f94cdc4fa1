#include "cli/audio/decoder.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>
#include <stdexcept>

#include "cli/audio/byte_order_check.h"
#include "cli/audio/sound_body.h"
#include "cli/audio/sound_header.h"
#include "cli/audio/steady_rate.h"

namespace suavity::cli {
namespace {

/// Says plainly what GStreamer would say obscurely.
ByteSource open_file(const std::string& name) {
  const std::string path = name == "-" ? "/dev/stdin" : name;
  // A socket cannot be opened again by that name.
  std::FILE* opened = name == "-" ? fdopen(dup(STDIN_FILENO), "r") : std::fopen(path.c_str(), "re");
  if (opened == nullptr) {
    throw std::runtime_error(path.find("://") != path.npos
                                 ? "is not a file; for a live stream, use \"suavity listen\""
                                 : std::strerror(errno));
  }
  const std::shared_ptr<std::FILE> file(opened, std::fclose);
  struct stat status{};
  fstat(fileno(opened), &status);
  if (S_ISDIR(status.st_mode)) throw std::runtime_error("is a folder; name the files in it");

  const auto read_some = [file](std::span<char> room) -> std::size_t {
    for (;;) {
      const ssize_t count = read(fileno(file.get()), room.data(), room.size());
      if (count >= 0) return count;
      if (errno != EINTR) throw std::runtime_error(std::strerror(errno));
    }
  };
  if (!S_ISREG(status.st_mode)) return ByteSource(read_some);
  return ByteSource(read_some, ByteSource::File{path, static_cast<std::uint64_t>(status.st_size)});
}

std::optional<std::string> fault_of(const Playback& playback) {
  if (playback.seconds == 0) return playback.error.value_or("too short: it decodes to no samples");
  // Encoders pad and trim, and some lengths are estimates.
  if (playback.stated_seconds > playback.seconds * 1.05 + 0.2) {
    return "truncated or damaged: " + shortfall(playback.seconds, playback.stated_seconds);
  }
  if (!playback.error) return std::nullopt;
  return fmt::format("only the first {:.4g} s could be read: {}", playback.seconds,
                     *playback.error);
}

/// Gives GStreamer a WAV file's header, and then its compressed sound and nothing else.
std::optional<std::string> read_compressed(ByteSource& source, const SoundHeader& header,
                                           const BlockHandler& on_block) {
  std::string start(source.peek(header.size));
  SoundBody body(source, header);
  ByteSource trimmed([&](std::span<char> room) {
    if (start.empty()) return body.next(room.size()).copy(room.data(), room.size());
    const std::size_t count = start.copy(room.data(), room.size());
    start.erase(0, count);
    return count;
  });
  const Playback playback = play(trimmed, on_block, {});
  return playback.error || !body.truncation() ? fault_of(playback) : body.truncation();
}

std::optional<std::string> read_plain(ByteSource& source, const SoundHeader& header,
                                      const PcmFormat& format, const BlockHandler& on_block,
                                      const ProgressHandler& on_progress) {
  SoundBody body(source, header);
  PcmDecoder decoder(format);
  for (std::string_view bytes; !(bytes = body.next()).empty();) {
    on_block(decoder.decode(bytes));
    if (on_progress && source.file()) {
      on_progress(std::min(
          1.0, static_cast<double>(source.position()) / static_cast<double>(source.file()->size)));
    }
  }
  return body.truncation();
}

/// Some taggers put an ID3v2 tag before any kind of file.
void skip_leading_tag(ByteSource& source) {
  constexpr std::size_t kTagHeadingBytes = 10;
  constexpr std::size_t kMaxTagBytes = 16 << 20;
  const std::string_view heading = source.peek(kTagHeadingBytes);
  if (heading.size() < kTagHeadingBytes || !heading.starts_with("ID3")) return;
  std::size_t size = 0;
  for (const char seven_bits : heading.substr(6)) size = size << 7 | (seven_bits & 0x7f);
  size += kTagHeadingBytes;
  // GStreamer reads the tags of the rest itself.
  if (size < kMaxTagBytes && source.peek(size + 4).ends_with("RIFF")) source.skip(size);
}

}  // namespace

std::optional<std::string> decode_stream(ByteSource& source, const FormatHints& hints,
                                         const BlockHandler& on_block,
                                         const ProgressHandler& on_progress) {
  skip_leading_tag(source);
  const std::optional<int> stored_channels = count_wavpack_channels(source);
  bool heard = false;
  const BlockHandler pass_on = [&](const AudioBlock& block) {
    if (block.frames.empty()) return;
    if (stored_channels && *stored_channels != block.layout.channels) {
      throw std::runtime_error(fmt::format(
          "it has {} channels, and GStreamer's WavPack decoder gives {}; save it as WAV",
          *stored_channels, block.layout.channels));
    }
    heard = true;
    on_block(block);
  };
  std::optional<SoundHeader> header = read_sound_header(source);
  if (!header && (hints.forced || hints.bare)) {
    header = SoundHeader{.format = hints.bare, .stated_bytes = UINT64_MAX};
  }
  std::optional<std::string> fault;
  if (!header) fault = fault_of(play(source, pass_on, on_progress));
  // Files joined end to end, and senders that repeat their header, go on with another.
  for (; header && !fault; header = read_sound_header(source)) {
    const std::optional<PcmFormat>& format = hints.forced ? hints.forced : header->format;
    fault = format ? read_plain(source, *header, *format, pass_on, on_progress)
                   : read_compressed(source, *header, pass_on);
  }
  if (!heard) throw std::runtime_error(fault.value_or("it holds no samples"));
  return fault;
}

std::vector<std::string> decode_file(const std::string& path, const BlockHandler& on_block,
                                     const ProgressHandler& on_progress) {
  ByteSource source = open_file(path);
  if (source.peek(1).empty()) throw std::runtime_error("the file is empty");

  SteadyRate steady_rate;
  ByteOrderCheck byte_order;
  bool surround = false;
  int holes = 0;
  double lost_seconds = 0;
  const auto take = [&](const AudioBlock& block) {
    byte_order.observe(block);
    surround = surround || block.surround;
    holes += block.lost_before > 0 ? 1 : 0;
    lost_seconds += static_cast<double>(block.lost_before) / block.sample_rate_hz;
    on_block(steady_rate.convert(block));
  };
  std::vector<std::string> warnings;
  if (auto fault = decode_stream(source, {}, take, on_progress)) warnings.push_back(*fault);
  if (holes > 0) {
    warnings.push_back(
        fmt::format("its timestamps show {} hole{}, where {:.4g} s of sound is missing", holes,
                    holes == 1 ? "" : "s", lost_seconds));
  }
  if (surround) warnings.emplace_back(kSurroundWarning);
  if (byte_order.swapped()) {
    warnings.emplace_back(
        "its samples' bytes are in the other order than its header says, so it reads as noise");
  }
  return warnings;
}

}  // namespace suavity::cli
