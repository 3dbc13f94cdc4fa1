#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/signature/signature.h"
#include "suavity/tones/prominence.h"

namespace suavity {

using BandPowers = std::array<double, kSignatureBands>;

/// The power in each third-octave band of one of Spectra's frames, or of a sum of them.
BandPowers third_octaves(std::span<const float> power);

/// Each band's share of them all, in dB.
std::array<float, kSignatureBands> shares_db(const BandPowers& bands);

/// What a stretch of sound is made of, whether or not it has a cycle.
struct Timbre {
  std::array<float, kSignatureBands> bands_db{};
  Tones tones;
};

/// Adds up Spectra's frames for each reading, and for the whole stream.
class TimbreMeter {
 public:
  explicit TimbreMeter(std::size_t bins) : interval_(bins), whole_(bins) {}

  void add(std::span<const float> frame);
  /// Keeps the frames so far out of later readings.
  void restart();

  /// For the frames since the last call. If those are few, the bands cover the last two
  /// seconds, so that they do not swing with a slow machine's cycle.
  std::optional<Timbre> take_interval();
  std::optional<Timbre> whole() const;

 private:
  static constexpr std::size_t kRecentFrames = 19;

  void close_interval();

  std::vector<float> interval_;
  std::size_t interval_frames_ = 0;
  std::vector<double> whole_;
  std::size_t whole_frames_ = 0;
  std::array<BandPowers, kRecentFrames> recent_{};
  std::size_t frames_ = 0;
  Tones tones_;
};

}  // namespace suavity
