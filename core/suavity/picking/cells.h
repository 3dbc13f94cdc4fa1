#pragma once

// Power spectra on a roughly logarithmic axis. A cell is one bin or a third of a semitone,
// whichever is wider. That is as fine as a scale hears, and it lets a broad resonance stand out as
// a line does.

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "suavity/picking/chord_spectrum.h"

namespace suavity {

inline constexpr int kCellsAnOctave = 36;
/// Enough for the largest transform.
inline constexpr std::size_t kMostCells = 288;

/// A value for each cell.
using Cells = std::array<float, kMostCells>;

/// How the spectra of one size of transform fall into cells.
class CellAxis {
 public:
  CellAxis() = default;
  explicit CellAxis(const ChordSpectrum& spectrum);

  std::size_t fft_size() const { return fft_size_; }
  std::size_t size() const { return size_; }
  double bin_hz() const { return static_cast<double>(kAnalysisRateHz) / fft_size_; }
  std::size_t first_bin(std::size_t cell) const { return starts_[cell]; }
  /// In bins.
  float width(std::size_t cell) const { return widths_[cell]; }
  /// The nearest cell that has a neighbour on each side. There must be three cells.
  std::size_t cell_at(double frequency_hz) const;

  /// The mean power a bin in each cell, times `gain`.
  void gather(std::span<const float> power, float gain, Cells& cells) const;
  /// The power in a cell and its two neighbours.
  float power_around(const Cells& cells, std::size_t cell) const {
    return cells[cell - 1] * width(cell - 1) + cells[cell] * width(cell) +
           cells[cell + 1] * width(cell + 1);
  }
  /// The power of a line over what power_around() holds of it. Zero padding spreads a line over
  /// more bins than three.
  float line_gain(std::size_t cell, double oversampling) const;

 private:
  const std::uint16_t* starts_ = nullptr;
  const float* widths_ = nullptr;
  std::size_t fft_size_ = 0;
  std::size_t size_ = 0;
};

}  // namespace suavity
