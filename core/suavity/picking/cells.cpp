#include "suavity/picking/cells.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// Up to here each cell is one bin.
constexpr std::size_t kSingleBins = 60;
/// The equivalent noise bandwidth of a Hann window, in steps of resolution.
constexpr float kLineWidth = 1.5F;
/// Three cells hold all of a line that is narrower than this share of them.
constexpr float kUsefulWidth = 0.8F;

/// It serves every size of transform.
struct Table {
  Table() {
    for (double edge = 0; 2 * edge <= kLargestFft;) {
      edge = std::max(edge + 1, edge * std::exp2(1.0 / kCellsAnOctave));
      const auto start = static_cast<std::uint16_t>(edge);
      widths.push_back(static_cast<float>(start - starts.back()));
      starts.push_back(start);
    }
  }

  std::vector<std::uint16_t> starts{0};
  std::vector<float> widths;
};

}  // namespace

CellAxis::CellAxis(const ChordSpectrum& spectrum) : fft_size_(spectrum.fft_size) {
  static const Table table;
  starts_ = table.starts.data();
  widths_ = table.widths.data();
  while (starts_[size_ + 1] <= spectrum.power.size()) ++size_;
}

std::size_t CellAxis::cell_at(double frequency_hz) const {
  const double bin = frequency_hz / bin_hz() + 0.5;
  return std::upper_bound(starts_ + 2, starts_ + size_ - 1, bin) - starts_ - 1;
}

void CellAxis::gather(std::span<const float> power, float gain, Cells& cells) const {
  const std::size_t single = std::min(kSingleBins, size_);
  for (std::size_t cell = 0; cell < single; ++cell) cells[cell] = gain * power[cell];
  kernels::sum_runs(power.data(), starts_ + single, {&cells[single], size_ - single});
  for (std::size_t cell = single; cell < size_; ++cell) cells[cell] *= gain / widths_[cell];
}

float CellAxis::line_gain(std::size_t cell, double oversampling) const {
  const float line = kLineWidth * static_cast<float>(oversampling) / (3 * width(cell));
  return std::sqrt(std::max(1.0F, line * line + kUsefulWidth * kUsefulWidth));
}

}  // namespace suavity
