#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "suavity/picking/chord_spectrum.h"
#include "suavity/picking/settling.h"
#include "suavity/score/cycle.h"

namespace suavity {

/// The paper's notes: the ten lowest peaks, whatever their size. There is always one.
Frequencies literal_notes(const ChordSpectrum& spectrum);

/// Finds the notes of one chord that stand out of the noise and recur from cycle to cycle.
///
/// Spectra are averaged in cells of one bin or a third of a semitone, whichever is wider. That
/// is as fine as a scale hears, and it lets a broad resonance stand out as a line does.
///
/// The score is a step function of the notes, so one on the margin must not simply come and go.
/// It counts in a share of the cycles that grows with its height.
class NotePicker {
 public:
  /// `memory` is the number of spectra that the mean is taken over. A note counts in every cycle
  /// from `sure_height` times its surroundings.
  NotePicker(int memory, float sure_height) : memory_(memory), sure_height_(sure_height) {}

  std::size_t fft_size() const { return fft_size_; }

  /// Adds a spectrum to the mean. One of another size starts it anew.
  void learn(const ChordSpectrum& spectrum);
  /// Finds the recurring notes in one spectrum.
  void find_in(const ChordSpectrum& spectrum);
  /// Those of them whose share is above `bar`, if any.
  Frequencies notes(double bar) const;

 private:
  static constexpr std::size_t kMostCells = 288;
  static constexpr std::size_t kMostPeaks = 2 * kMaxNotes;

  struct Peak {
    std::uint16_t cell = 0;
    /// What the spectrum would be there without it.
    float floor = 0;
    /// Of the cycles that it counts in.
    float share = 0;
    /// In the last spectrum, or 0 if it was missing.
    double own_hz = 0;
  };

  void settle();
  void pick();
  float depth_around(std::size_t cell, float enough) const;

  int memory_;
  float sure_height_;
  int count_ = 0;
  int until_pick_ = 0;
  std::size_t fft_size_ = 0;
  std::size_t cells_ = 0;
  double oversampling_ = 1;
  /// Power a bin, as a share of the chord's: of late, and settled.
  std::array<float, kMostCells> recent_{};
  std::array<float, kMostCells> mean_{};
  Settling settling_;
  BoundedVector<Peak, kMostPeaks> peaks_;
};

}  // namespace suavity
