#include "suavity/signature/peaks.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <numeric>

#include "suavity/signal/kernels.h"
#include "suavity/signal/spectra.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

/// 38 Hz, so that a line at the foot of the lowest band has a cell either side.
constexpr std::size_t kFirstBin = 8;
constexpr double kCellWidthShare = 0.00725;
/// Above this share of the bandwidth, a converter's filter shapes the spectrum.
constexpr double kUsableShare = 0.95;
/// About a fifth of an octave, and 94 Hz at the least.
constexpr std::size_t kFloorReach = 20;
/// What is further above the floor than this belongs to a line.
constexpr float kLineOverFloor = 2;
constexpr float kLeastPeakDb = 2;
/// Nothing stands out by rising from further than this below the whole sound.
constexpr float kDeepestShare = 1e-8F;

struct Cell {
  std::uint16_t first_bin = 0;
  std::uint16_t bins = 0;
  /// The third-octave band of its middle, or kSignatureBands for none.
  std::uint16_t band = 0;

  float hz() const { return static_cast<float>((first_bin + (bins - 1) / 2.0) * Spectra::kBinHz); }
};

const std::array<Cell, kMaxCells>& grid() {
  static const auto cells = [] {
    std::array<Cell, kMaxCells> all;
    std::size_t bin = kFirstBin;
    for (Cell& cell : all) {
      cell.first_bin = bin;
      cell.bins = std::max(1L, std::lround(static_cast<double>(bin) * kCellWidthShare));
      const long band = std::lround(10 * std::log10(cell.hz() / band_centre_hz(0)));
      cell.band = band < 0 ? kSignatureBands : std::min<std::size_t>(band, kSignatureBands);
      bin += cell.bins;
    }
    return all;
  }();
  return cells;
}

/// The centre of gravity of what three cells hold above the floor.
float peak_hz(std::span<const float> cells, std::size_t top, float floor) {
  float moment = 0;
  float mass = 0;
  for (std::size_t i = top - 1; i <= top + 1; ++i) {
    const float excess = std::max(cells[i] - floor, 0.0F);
    moment += excess * grid()[i].hz();
    mass += excess;
  }
  return std::round(moment / mass);
}

}  // namespace

std::size_t cell_count(double bandwidth_hz) {
  const double top_bin = kUsableShare * bandwidth_hz / Spectra::kBinHz;
  return std::ranges::count_if(grid(),
                               [&](const Cell& c) { return c.first_bin + c.bins <= top_bin; });
}

void to_cells(std::span<const float> power, std::span<float> cells) {
  const auto& all = grid();
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const float* first = &power[all[i].first_bin];
    cells[i] = std::accumulate(first, first + all[i].bins, 0.0F) / static_cast<float>(all[i].bins);
  }
}

// A median changes slowly, so it is taken twice in each `reach`, from every other value, and joined
// by straight lines.
void running_median(std::span<const float> values, std::size_t reach, std::span<float> out) {
  constexpr std::size_t kMostValues = 64;
  const auto median_at = [&](std::size_t middle) {
    std::array<float, kMostValues> near;
    std::size_t count = 0;
    const std::size_t end = std::min(values.size(), middle + reach + 1);
    for (std::size_t i = middle - std::min(middle, reach); i < end; i += 2)
      near[count++] = values[i];
    return kernels::nth_smallest({near.data(), count}, count / 2);
  };
  const std::size_t stride = reach / 2;
  float left = median_at(0);
  for (std::size_t from = 0; from < values.size(); from += stride) {
    const float right = median_at(std::min(from + stride, values.size() - 1));
    const float slope = (right - left) / static_cast<float>(stride);
    for (std::size_t i = from; i < std::min(from + stride, values.size()); ++i) {
      out[i] = left + slope * static_cast<float>(i - from);
    }
    left = right;
  }
}

FloorAndPeaks find_floor_and_peaks(std::span<const float> cells) {
  const auto& all = grid();
  std::array<float, kMaxCells> floor;
  running_median(cells, kFloorReach, floor);

  std::array<float, kMaxCells> capped;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const float most = kLineOverFloor * floor[i];
    capped[i] = cells[i] < most ? cells[i] : most;
  }

  FloorAndPeaks result;
  // A band's cells are in a row.
  for (std::size_t i = 0; i < cells.size();) {
    const std::size_t band = all[i].band;
    float under_lines = 0;
    for (; i < cells.size() && all[i].band == band; ++i) {
      const auto bins = static_cast<float>(all[i].bins);
      result.total += cells[i] * bins;
      under_lines += capped[i] * bins;
    }
    if (band != kSignatureBands) result.floor[band] = under_lines;
  }

  struct Candidate {
    float ratio;
    std::size_t cell;
  };
  BoundedVector<Candidate, kMaxCells / 2> found;
  const float deepest = kDeepestShare * result.total + 1e-30F;
  const float least = from_db(kLeastPeakDb);
  for (std::size_t i = 2; i + 2 < cells.size(); ++i) {
    if (cells[i] < least * (floor[i] + deepest)) continue;
    if (cells[i] > std::max(cells[i - 2], cells[i - 1]) &&
        cells[i] >= std::max(cells[i + 1], cells[i + 2])) {
      found.push_back({cells[i] / (floor[i] + deepest), i});
    }
  }
  const std::span kept(found.data(), std::min(found.size(), kMaxPeaks));
  std::ranges::partial_sort(found, found.begin() + kept.size(), std::greater{}, &Candidate::ratio);
  std::ranges::sort(kept, {}, &Candidate::cell);
  for (auto [ratio, cell] : kept) {
    // A line is as high when a wandering speed has spread it.
    for (const std::size_t beside : {cell - 2, cell - 1, cell + 1, cell + 2}) {
      ratio +=
          std::max(cells[beside] - kLineOverFloor * floor[cell], 0.0F) / (floor[cell] + deepest);
    }
    result.peaks.push_back({peak_hz(cells, cell, floor[cell]), quantised(to_db(ratio), 2)});
  }
  return result;
}

}  // namespace suavity
