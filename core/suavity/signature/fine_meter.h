#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/signal/aligned.h"
#include "suavity/signal/recent_sound.h"
#include "suavity/signature/impacts.h"
#include "suavity/signature/peaks.h"
#include "suavity/signature/signature.h"
#include "suavity/signature/treble.h"

namespace suavity {

using BandPowers = std::array<double, kSignatureBands>;

/// Measures the fine signature. The sound is cut into segments of 0.85 s, each is measured by
/// itself, and a signature is the mean of the last twelve. Means are taken of logarithms and of
/// amplitudes, in which one bang weighs little.
class FineMeter {
 public:
  FineMeter(int sample_rate_hz, std::size_t bins);

  /// The source's own samples, with nothing lost.
  void add_source(std::span<const float> block, Fft& fft) { treble_.add(block, fft); }
  /// The latest frame of the sound's spectra, whose third-octave bands are given.
  void add_frame(RecentSound& sound, const BandPowers& bands);
  /// Passes over a frame in which sound was lost, since the hole would pass for a change of level.
  void skip_frame();
  /// Measures what is left over, since no more sound will come.
  void finish(Fft& fft);
  /// Keeps the sound so far out of later readings.
  void restart();

  const std::optional<FineSignature>& recent();
  std::optional<FineSignature> whole() const;

 private:
  static constexpr std::size_t kSegmentFrames = 8;
  static constexpr std::size_t kWindowSegments = 12;
  /// Envelope frames from one spectrum to the next.
  static constexpr std::size_t kHopFrames = Spectra::kHop / kImpactFrameSamples;

  using Levels = std::array<float, kSignatureBands>;

  /// Of one segment, or the weighted mean of several.
  struct Measures {
    float frames = 0;
    std::array<float, kMaxCells> cells{};
    std::array<float, kMaxTrebleBands> treble{};
    Levels sway{};
    std::array<float, kWideBands> flutter{};
    std::array<float, kWideBands> crest{};
    /// The first segment of a sound is too short for an envelope spectrum.
    float envelope_spectra = 0;
    std::array<float, kImpactBins> envelope_spectrum{};

    void add(const Measures& other);
  };

  void close_segment(Fft& fft);
  void measure_spectra(Measures& segment, float least);
  void measure_envelopes(Measures& segment, float least);
  void measure_impacts(Measures& segment, float least, Fft& fft);
  bool has_changed() const;
  /// Of the segments from `first` on. `count_` if there is none.
  std::size_t lone_bang(std::size_t first) const;
  Measures mean_from(std::size_t first) const;
  std::optional<FineSignature> describe(const Measures& mean) const;

  std::size_t band_count_;
  std::size_t cell_count_;
  TrebleMeter treble_;

  // The open segment.
  std::size_t frames_ = 0;
  std::size_t skipped_ = 0;
  AlignedVector<float> spectrum_;
  std::array<BandPowers, kSegmentFrames> bands_{};
  std::vector<Lanes> envelopes_;
  /// The envelope of the upper bands together, through this segment and the last.
  std::vector<float> impact_envelope_;

  /// Rings, by the number of the segment since the restart.
  std::vector<Measures> segments_;
  std::array<Levels, kWindowSegments> median_levels_{};
  std::size_t count_ = 0;
  /// The first segment after the last abrupt change.
  std::size_t first_ = 0;
  Measures whole_;
  std::size_t whole_segments_ = 0;
  std::optional<FineSignature> recent_;
  bool stale_ = false;
};

}  // namespace suavity
