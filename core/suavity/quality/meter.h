#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "suavity/quality/loudness.h"
#include "suavity/quality/sound_quality.h"
#include "suavity/signal/butterworth.h"

namespace suavity {

/// The A-weighting of IEC 61672-1, at any sample rate.
class AWeighting {
 public:
  explicit AWeighting(int sample_rate_hz);

  double next(double sample);
  void flush();

 private:
  std::array<Biquad, 2> high_pass_;
  std::vector<double> taps_;
  /// Each sample is kept twice, so that the latest lie in a row.
  std::vector<double> history_;
  std::size_t newest_ = 0;
};

/// An integrating sound level meter with third-octave filters. It works at the source's own rate,
/// and so hears what lies above the band of the rest of the analysis.
class QualityMeter {
 public:
  /// `calibration_db_spl` is the level that reads as 0 dBFS.
  QualityMeter(int sample_rate_hz, double calibration_db_spl);

  /// Samples that are not finite count as lost.
  void push(std::span<const float> samples);

  /// Of the sound since the last call. Nothing if there was none.
  std::optional<SoundQuality> take_interval();
  std::optional<SoundQuality> whole() const;

 private:
  /// Sums of squares.
  struct Energy {
    std::array<double, kLoudnessBands> bands{};
    double a_weighted = 0;
    /// In samples; those that are faded count for less.
    double duration = 0;
    Energy& operator+=(const Energy& other);
  };

  double faded_in(double sample);
  std::optional<SoundQuality> quality_of(const Energy& energy) const;

  double calibration_db_spl_;
  std::uint64_t fade_samples_;
  AWeighting a_weighting_;
  /// kOrder sections for each band that the rate can hold.
  std::vector<Biquad> sections_;
  std::uint64_t received_ = 0;
  double offset_ = 0;
  Energy interval_;
  Energy earlier_;
};

}  // namespace suavity
