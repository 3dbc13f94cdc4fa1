#include "cli/report/take.h"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <span>
#include <stdexcept>

#include "cli/report/mp3.h"
#include "suavity/quality/long_term_spectrum.h"

namespace suavity::cli {
namespace {

constexpr double kLongestClipSeconds = 15;
/// For all of a report's players, of which a take has up to three.
constexpr double kReportSeconds = 900;
/// Clips are played at one level, −23 dBFS, since the louder of two sounds seems the worse.
constexpr double kPlayedRms = 0.07;
constexpr double kPlayedPeak = 0.8;
constexpr double kFadeSeconds = 0.01;

double finite(float sample) { return std::isfinite(sample) ? sample : 0; }

/// The middle, which is past the handling noise at either end, unless the machine is off there.
std::size_t clip_start(std::span<const float> samples, std::size_t size) {
  constexpr double kOffPowerRatio = 0.1;
  constexpr std::size_t kPlacesTried = 16;
  const auto roughness = [&](std::size_t start) {
    // Differences, so that neither an offset nor rumble counts.
    double sum = 0;
    for (std::size_t i = start + 1; i < start + size; ++i) {
      const double step = finite(samples[i] - samples[i - 1]);
      sum += step * step;
    }
    return sum;
  };
  const std::size_t last = samples.size() - size;
  std::size_t best = last / 2;
  if (last == 0) return best;
  double to_beat = roughness(best) / kOffPowerRatio;
  for (std::size_t i = 0; i <= kPlacesTried; ++i) {
    const std::size_t start = last * i / kPlacesTried;
    if (const double power = roughness(start); power > to_beat) {
      to_beat = power;
      best = start;
    }
  }
  return best;
}

/// Without its offset, and faded at both ends.
std::vector<float> tidied(std::span<const float> samples, int sample_rate_hz) {
  double mean = 0;
  for (const float sample : samples) mean += finite(sample) / static_cast<double>(samples.size());
  std::vector<float> sound(samples.size());
  for (std::size_t i = 0; i < sound.size(); ++i) {
    const auto from_end = static_cast<double>(std::min(i, sound.size() - 1 - i));
    const double fade = std::min(1.0, from_end / (kFadeSeconds * sample_rate_hz));
    if (std::isfinite(samples[i])) sound[i] = static_cast<float>(fade * (samples[i] - mean));
  }
  return sound;
}

double playing_gain(std::span<const float> sound) {
  double squares = 0;
  double peak = 0;
  for (const double sample : sound) {
    squares += sample * sample;
    peak = std::max(peak, std::abs(sample));
  }
  if (peak == 0) return 1;
  return std::min(kPlayedRms / std::sqrt(squares / static_cast<double>(sound.size())),
                  kPlayedPeak / peak);
}

Clip make_clip(const Recording& recording, const std::optional<TriedAdvice>& advice,
               double seconds) {
  const int rate = recording.sample_rate_hz;
  const std::size_t size =
      std::min(static_cast<std::size_t>(seconds * rate), recording.samples.size());
  const std::size_t start = clip_start(recording.samples, size);
  std::vector<float> sound = tidied(recording.samples.subspan(start, size), rate);
  const double gain = playing_gain(sound);
  for (float& sample : sound) sample = static_cast<float>(gain * sample);

  Clip clip{static_cast<double>(start) / rate, static_cast<double>(size) / rate,
            encode_mp3(sound, rate), ""};
  if (advice && advice->change == Advice::Change::kDropNote) {
    clip.mp3_as_advised = encode_mp3(without_band(sound, advice->cut, rate), rate);
  }
  return clip;
}

/// Whether what holds for a part of the file may be promised for the whole.
bool stands_for(const Recording& part, const Window& whole) {
  const std::optional<Window> window = part.analysed().window;
  return window &&
         std::abs(window->suavity.overall - whole.suavity.overall) <= kPromiseTolerance / 2;
}

}  // namespace

void study(Take& take, const FileAnalysis& analysis, const Settings& settings, std::size_t takes) {
  const Reading& summary = analysis.summary;
  if (analysis.samples.empty() || summary.state == State::kSilent ||
      summary.state == State::kNoSignal) {
    return;
  }
  const Recording recording{analysis.samples, analysis.sample_rate_hz, settings};
  const double seconds = static_cast<double>(analysis.samples.size()) / analysis.sample_rate_hz;
  if (analysis.samples.size() == kMaxReportSamples &&
      std::chrono::duration<double>(summary.duration).count() > seconds + 1) {
    take.studied_seconds = seconds;
    take.advice_tried = !summary.window || stands_for(recording, *summary.window);
  }
  if (take.advice_tried) take.advice = tried_advice(recording, summary);
  take.spectrum = long_term_spectrum(recording.samples, recording.sample_rate_hz);
  try {
    const double share = kReportSeconds / (3.0 * static_cast<double>(takes));
    take.clip = make_clip(recording, take.advice, std::min(kLongestClipSeconds, share));
  } catch (const std::runtime_error& error) {
    take.messages.push_back(
        fmt::format("{}: the report cannot play it: {}", take.name, error.what()));
  }
}

}  // namespace suavity::cli
