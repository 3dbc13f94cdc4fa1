#include "cli/audio/decoder.h"

#include <fmt/core.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <stdexcept>

#include "cli/audio/file_pipeline.h"
#include "cli/audio/wav_header.h"

namespace suavity::cli {
namespace {

/// Says plainly what GStreamer would say obscurely. Returns the header of a WAV file.
std::optional<WavHeader> inspect(const std::string& path) {
  std::error_code error;
  const auto status = std::filesystem::status(path, error);
  if (error && path.find("://") != path.npos) {
    throw std::runtime_error("is not a file; for a live stream, use \"suavity listen\"");
  }
  if (error) throw std::runtime_error(error.message());
  if (is_directory(status)) throw std::runtime_error("is a folder; name the files in it");
  // A pipe can be read only once.
  if (!is_regular_file(status)) return std::nullopt;

  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error(std::strerror(errno));
  if (file.peek() == EOF) throw std::runtime_error("the file is empty");
  return read_wav_header(file);
}

std::string shortfall(double seconds, double stated_seconds) {
  return fmt::format("it holds {:.4g} s of the {:.4g} s that its header states", seconds,
                     stated_seconds);
}

std::optional<std::string> truncation(const WavHeader& wav) {
  if (!wav.stated_bytes || wav.data_bytes == *wav.stated_bytes) return std::nullopt;
  const double bytes_per_second = wav.coding == WavHeader::Coding::kOther
                                      ? wav.bytes_per_second
                                      : 1.0 * wav.sample_rate_hz * wav.frame_bytes;
  return "truncated: " + shortfall(static_cast<double>(wav.data_bytes) / bytes_per_second,
                                   static_cast<double>(*wav.stated_bytes) / bytes_per_second);
}

}  // namespace

std::vector<std::string> decode_file(const std::string& path,
                                     const std::function<void(const AudioBlock&)>& on_block,
                                     const ProgressHandler& on_progress) {
  const std::optional<WavHeader> wav = path == "-" ? std::nullopt : inspect(path);
  std::optional<std::string> fault = wav ? truncation(*wav) : std::nullopt;
  if (wav && wav->data_bytes == 0) throw std::runtime_error(fault.value_or("it holds no samples"));

  const Playback playback = play_file(path, wav, on_block, on_progress);
  if (playback.seconds == 0) {
    throw std::runtime_error(
        fault.value_or(playback.error.value_or("too short: it decodes to no samples")));
  }

  // Encoders pad and trim, and some lengths are estimates.
  const bool ends_early = playback.stated_seconds > playback.seconds * 1.05 + 0.2;
  if (!wav && ends_early) {
    fault = "truncated or damaged: " + shortfall(playback.seconds, playback.stated_seconds);
  }
  if (!fault && playback.error) {
    fault =
        fmt::format("only the first {:.4g} s could be read: {}", playback.seconds, *playback.error);
  }
  if (fault) return {*fault};
  return {};
}

}  // namespace suavity::cli
