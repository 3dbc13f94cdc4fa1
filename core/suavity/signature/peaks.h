#pragma once

#include <array>
#include <cstddef>
#include <span>

#include "suavity/signature/signature.h"

// Parts a spectrum into its floor, a running median, and the peaks that stand on it.

namespace suavity {

/// A spectrum is kept in cells: single bins at first, and a hundredth of an octave further up.
inline constexpr std::size_t kMaxCells = 496;

/// How many cells lie within a source's bandwidth.
std::size_t cell_count(double bandwidth_hz);

/// The mean power in each cell, from one of Spectra's frames or a sum of them.
void to_cells(std::span<const float> power, std::span<float> cells);

/// The median of the `reach` values either side of each.
void running_median(std::span<const float> values, std::size_t reach, std::span<float> out);

struct FloorAndPeaks {
  /// The power in each third-octave band, without the lines.
  std::array<float, kSignatureBands> floor{};
  /// The power in all cells, with them.
  float total = 0;
  BoundedVector<Peak, kMaxPeaks> peaks;
};

FloorAndPeaks find_floor_and_peaks(std::span<const float> cells);

}  // namespace suavity
