#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "suavity/picking/chord_spectrum.h"
#include "suavity/score/cycle.h"

namespace suavity {

/// The paper's notes: the ten lowest peaks, whatever their size. There is always one.
Frequencies literal_notes(const ChordSpectrum& spectrum);

/// Finds the notes of one chord that stand out of the noise and recur from cycle to cycle.
///
/// Spectra are averaged in cells of one bin or a third of a semitone, whichever is wider. That
/// is as fine as a scale hears, and it lets a broad resonance stand out as a line does.
class NotePicker {
 public:
  /// `memory` is the number of cycles that the mean is taken over.
  explicit NotePicker(int memory = 1) : memory_(memory) {}

  std::size_t fft_size() const { return fft_size_; }

  /// Adds a spectrum to the mean. One of another size starts it anew.
  void learn(const ChordSpectrum& spectrum);
  /// The recurring notes as they sound in one spectrum: none if the chord has none.
  Frequencies notes(const ChordSpectrum& spectrum);

 private:
  static constexpr std::size_t kMostCells = 288;

  struct Peak {
    std::uint16_t cell = 0;
    /// What the spectrum would be there without it.
    float floor = 0;
  };

  void pick();
  bool is_distinct(std::size_t cell, float depth) const;

  int memory_;
  int count_ = 0;
  int until_pick_ = 0;
  std::size_t fft_size_ = 0;
  std::size_t cells_ = 0;
  double oversampling_ = 1;
  /// Power a bin, as a share of the chord's.
  std::array<float, kMostCells> mean_{};
  BoundedVector<Peak, 2 * kMaxNotes> peaks_;
};

}  // namespace suavity
