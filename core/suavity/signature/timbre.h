#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/signal/aligned.h"
#include "suavity/signature/fine_meter.h"
#include "suavity/signature/signature.h"
#include "suavity/tones/prominence.h"

namespace suavity {

/// The power in each third-octave band of one of Spectra's frames, or of a sum of them.
BandPowers third_octaves(std::span<const float> power);

/// Each band's share of them all, in dB.
std::array<float, kSignatureBands> shares_db(const BandPowers& bands);

/// What a stretch of sound is made of, whether or not it has a cycle.
struct Timbre {
  std::array<float, kSignatureBands> bands_db{};
  Tones tones;
  std::optional<FineSignature> fine;
};

/// Adds up Spectra's frames for each reading, and for the whole stream.
class TimbreMeter {
 public:
  TimbreMeter(int sample_rate_hz, RecentSound& sound);

  /// A block of the source's own samples, of which `lost_share` were made up.
  void add_source(std::span<const float> block, double lost_share);
  /// The frame that the sound has just completed.
  void add_frame();
  void finish() { fine_.finish(sound_.fft()); }
  /// Keeps the frames so far out of later readings.
  void restart();

  /// For the frames since the last call. If those are few, the bands cover the last two
  /// seconds, so that they do not swing with a slow machine's cycle.
  std::optional<Timbre> take_interval();
  std::optional<Timbre> whole() const;

 private:
  static constexpr std::size_t kRecentFrames = 19;

  void close_interval();

  RecentSound& sound_;
  FineMeter fine_;
  /// Where the last hole of more than a few milliseconds ended.
  double hole_end_ = -static_cast<double>(Spectra::kFrameLength);
  AlignedVector<float> interval_;
  std::size_t interval_frames_ = 0;
  std::vector<double> whole_;
  std::size_t whole_frames_ = 0;
  std::array<BandPowers, kRecentFrames> recent_{};
  std::size_t frames_ = 0;
  Tones tones_;
};

}  // namespace suavity
