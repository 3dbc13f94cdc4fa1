#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "suavity/signal/aligned.h"
#include "suavity/signal/fft.h"
#include "suavity/signal/history.h"
#include "suavity/signal/rate.h"

namespace suavity {

/// The power spectra of the last second of sound, in half-overlapping Hann frames.
class Spectra {
 public:
  static constexpr std::size_t kFrameLength = 4096;
  static constexpr std::size_t kHop = kFrameLength / 2;
  static constexpr double kBinHz = static_cast<double>(kAnalysisRateHz) / kFrameLength;
  static constexpr std::size_t kKept = 8;

  explicit Spectra(double bandwidth_hz);

  /// Analyses the next frame if all of it has come.
  bool advance(const History<float>& sound, Fft& fft);
  /// Forgets every frame, and starts the next at `from`.
  void restart(std::int64_t from);

  std::size_t bins() const { return bins_; }
  /// How many frames there are to read.
  std::size_t count() const { return count_; }
  /// Age 0 is the latest.
  std::span<const float> frame(std::size_t age) const;
  /// The middle of a frame in the sound.
  double centre(std::size_t age) const;
  /// The mean of the latest `frames`, into bins() values.
  void mean(std::size_t frames, std::span<float> out) const;

 private:
  std::size_t bins_;
  AlignedVector<float> frames_;
  std::size_t latest_ = 0;
  std::size_t count_ = 0;
  std::int64_t next_start_ = 0;
};

}  // namespace suavity
