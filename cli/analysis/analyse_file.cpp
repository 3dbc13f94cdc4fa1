#include "cli/analysis/analyse_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <limits>
#include <optional>
#include <span>
#include <stdexcept>
#include <utility>

#include "suavity/signal/decode.h"
#include "suavity/signal/rate.h"

namespace suavity::cli {
namespace {

/// An input without a microphone still has its amplifier's noise, so it is seldom quite SILENT.
constexpr double kFaintDbfs = -60;
constexpr double kClearlyLouderDb = 20;
constexpr double kNotableShare = 0.001;

void push(Analyser& analyser, const AudioBlock& block, int channel) {
  FrameLayout layout = block.layout;
  layout.channel = channel;
  analyser.skip(block.lost_before);
  analyser.push(block.frames, layout);
}

void keep(const AudioBlock& block, const AnalysisOptions& options, std::vector<float>& samples) {
  FrameLayout layout = block.layout;
  layout.channel = options.channel;
  samples.resize(std::min<std::uint64_t>(samples.size() + block.lost_before, options.kept_samples),
                 std::numeric_limits<float>::quiet_NaN());
  const std::size_t before = samples.size();
  samples.resize(
      std::min(before + block.frames.size() / frame_bytes(layout), options.kept_samples));
  if (samples.size() > before)
    decode(block.frames.data(), layout, std::span(samples).subspan(before));
}

double level_dbfs(const Reading& reading) { return reading.level_dbfs.value_or(kLevelFloorDbfs); }

/// Reads the file again, to find the channel that has the microphone.
std::optional<std::string> louder_channel(const std::string& path, int channel,
                                          const Reading& own) {
  std::vector<Analyser> analysers;
  decode_file(path, [&analysers](const AudioBlock& block) {
    for (int i = 0; i < block.layout.channels; ++i) {
      if (i == std::ssize(analysers)) analysers.emplace_back(Settings(), block.sample_rate_hz);
      push(analysers[i], block, i);
    }
  });
  std::vector<double> levels;
  for (Analyser& analyser : analysers) {
    analyser.finish();
    levels.push_back(level_dbfs(analyser.summary()));
  }
  const auto loudest = std::ranges::max_element(levels);
  const bool silent = own.state == State::kSilent;
  if (*loudest < (silent ? kSilenceDbfs : level_dbfs(own) + kClearlyLouderDb)) return std::nullopt;
  return fmt::format(
      "channel {0} is {1}, but channel {2} has sound at {3:.1f} dBFS; try --channel {2}", channel,
      silent ? "silent" : "nearly silent", loudest - levels.begin(), *loudest);
}

FileAnalysis analyse(const std::string& path, const AnalysisOptions& options,
                     const Analyser::ReadingHandler& on_reading,
                     const ProgressHandler& on_progress) {
  std::optional<Analyser> analyser;
  int channels = 0;
  int rate_hz = 0;
  std::vector<float> samples;
  std::uint64_t lost = 0;
  // Resampling a slow source adds nothing to what it holds.
  double highest_hz = kHighestNoteHz;
  const auto narrowed = [&highest_hz](Reading reading) {
    if (reading.bandwidth_hz) reading.bandwidth_hz = std::min(*reading.bandwidth_hz, highest_hz);
    return reading;
  };
  Analyser::ReadingHandler on_interval;
  if (on_reading) on_interval = [&](const Reading& reading) { on_reading(narrowed(reading)); };
  const auto on_block = [&](const AudioBlock& block) {
    channels = block.layout.channels;
    if (options.channel >= channels) {
      throw std::runtime_error(fmt::format("there is no channel {}: it has {}, counted from 0",
                                           options.channel, channels));
    }
    if (!analyser) analyser.emplace(options.settings, block.sample_rate_hz, on_interval);
    if (block.resampled_from_hz != 0)
      highest_hz = std::min(highest_hz, block.resampled_from_hz / 2.0);
    lost += block.lost_before;
    push(*analyser, block, options.channel);
    keep(block, options, samples);
    rate_hz = block.sample_rate_hz;
  };
  std::vector<std::string> warnings = decode_file(path, on_block, on_progress);
  analyser->finish();
  const Reading summary = narrowed(analyser->summary());

  if (summary.state == State::kAcquiring) {
    warnings.push_back(fmt::format("too short: {:.3g} s is not enough sound to find a cycle",
                                   std::chrono::duration<double>(summary.duration).count()));
  }
  if (const auto& window = summary.window; window && window->fundamental_hz && !window->rpm &&
                                           options.settings.rpm > 0 &&
                                           options.settings.pulses_per_turn > 0) {
    warnings.push_back(fmt::format(
        "its tone of {:.1f} Hz is not that of {:g} pulses a turn near {:g} rpm, so the speed is "
        "unknown; check --rpm and --pulses-per-turn",
        *window->fundamental_hz, options.settings.pulses_per_turn, options.settings.rpm));
  }
  if (summary.clipped_share >= kNotableShare) {
    warnings.push_back(
        fmt::format("{:.1f} % of the samples are clipped, which adds notes; record with less gain",
                    100 * summary.clipped_share));
  }
  const double frames = std::chrono::duration<double>(summary.duration).count() * rate_hz;
  const double not_finite = 1 - summary.received_share - static_cast<double>(lost) / frames;
  if (not_finite >= kNotableShare) {
    warnings.push_back(
        fmt::format("{:.1f} % of the samples are not finite numbers", 100 * not_finite));
  }
  if (summary.sound_quality && rate_hz < 2 * kHighestLoudnessHz) {
    warnings.push_back(
        fmt::format("it holds nothing above {:g} kHz, so loudness and sharpness may read too low",
                    rate_hz / 2e3));
  }
  const bool faint = !summary.window && level_dbfs(summary) < kFaintDbfs;
  if (faint && channels > 1 && std::filesystem::is_regular_file(path)) {
    if (auto hint = louder_channel(path, options.channel, summary)) warnings.push_back(*hint);
  }
  for (std::string& warning : warnings) warning.insert(0, path + ": ");
  return {summary, warnings, std::move(samples), rate_hz};
}

}  // namespace

FileAnalysis analyse_file(const std::string& path, const AnalysisOptions& options,
                          const Analyser::ReadingHandler& on_reading,
                          const ProgressHandler& on_progress) {
  try {
    return analyse(path, options, on_reading, on_progress);
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format("{}: {}", path, error.what()));
  }
}

}  // namespace suavity::cli
