#include "suavity/picking/notes.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// How far above its surroundings a note stands at the least: in the mean, and in one cycle.
constexpr float kLeastHeight = 4;
constexpr float kLeastOwnHeight = 1.5F;
constexpr double kStandardErrors = 5;
constexpr int kCyclesToSettle = 6;
constexpr float kSteepestGrowth = 2.5F;
/// A note 40 dB below the strongest is masked by it.
constexpr float kRange = 1e-4F;
constexpr double kLowestNoteHz = 20;
/// The surroundings reach this many cells each way: half an octave.
constexpr std::size_t kSurroundings = 18;

/// The first bin of each cell. It serves every size of transform.
const std::vector<std::uint16_t>& cell_starts() {
  static const auto starts = [] {
    std::vector<std::uint16_t> all{0};
    for (double edge = 0; 2 * edge <= kLargestFft;) {
      edge = std::max(edge + 1, edge * std::exp2(1.0 / 36));
      all.push_back(static_cast<std::uint16_t>(edge));
    }
    return all;
  }();
  return starts;
}

/// The mean power in each cell.
void into_cells(std::span<const float> power, std::span<float> cells) {
  const std::uint16_t* starts = cell_starts().data();
  // Up to here each cell is one bin.
  constexpr std::size_t kSingleBins = 60;
  const std::size_t single = std::min(kSingleBins, cells.size());
  std::copy_n(power.begin(), single, cells.begin());
  for (std::size_t cell = single; cell < cells.size(); ++cell) {
    float total = 0;
    for (std::size_t bin = starts[cell]; bin < starts[cell + 1]; ++bin) total += power[bin];
    cells[cell] = total / static_cast<float>(starts[cell + 1] - starts[cell]);
  }
}

float total_power(const ChordSpectrum& spectrum) {
  return kernels::moments(spectrum.power, 0, 1).sum + 1e-30F;
}

}  // namespace

Frequencies literal_notes(const ChordSpectrum& spectrum) {
  const std::span<const float> power = spectrum.power;
  Frequencies notes;
  for (std::size_t bin = 1; bin + 1 < power.size() && !notes.full(); ++bin) {
    if (power[bin] > power[bin - 1] && power[bin] >= power[bin + 1]) {
      notes.push_back(interpolate_peak(power, bin) * spectrum.bin_hz());
    }
  }
  if (notes.empty()) {
    const auto strongest = std::ranges::max_element(power.subspan(1)) - power.begin();
    notes.push_back(static_cast<double>(strongest) * spectrum.bin_hz());
  }
  return notes;
}

void NotePicker::learn(const ChordSpectrum& spectrum) {
  const std::vector<std::uint16_t>& starts = cell_starts();
  if (spectrum.fft_size != fft_size_) {
    *this = NotePicker(memory_, sure_height_);
    fft_size_ = spectrum.fft_size;
    while (starts[cells_ + 1] <= spectrum.power.size()) ++cells_;
  }
  oversampling_ = spectrum.oversampling;
  count_ = std::min(count_ + 1, memory_);
  --until_pick_;
  settling_.count();

  // As shares, so that one loud cycle weighs no more than the others.
  std::array<float, kMostCells> own;
  const float total = total_power(spectrum);
  into_cells(spectrum.power, {own.data(), cells_});
  const float gain = 1.0F / static_cast<float>(count_);
  if (count_ > kCyclesToSettle) {
    // A note must recur to rise, so a dropped tool leaves none. A line may move on from next door.
    const float limit = kSteepestGrowth * total;
    kernels::limit_to_neighbours({&own[1], cells_ - 2}, &recent_[1], limit);
  }
  kernels::blend({recent_.data(), cells_}, 1 - gain, own.data(), gain / total);
}

/// The ratio, up to `enough`, by which the spectrum falls on both sides before it rises above the
/// cell.
float NotePicker::depth_around(std::size_t cell, float enough) const {
  float saddle = mean_[cell] / enough;
  for (const int step : {-1, 1}) {
    float lowest = mean_[cell];
    for (std::size_t at = cell + step; at < cells_ && mean_[at] <= mean_[cell] && lowest > saddle;
         at += step) {
      lowest = std::min(lowest, mean_[at]);
    }
    saddle = std::max(saddle, lowest);
  }
  return mean_[cell] / saddle;
}

void NotePicker::settle() {
  const float gain = settling_.take_gain(memory_);
  const float leeway = Settling::leeway(1, memory_);
  for (std::size_t cell = 0; cell < kMostCells; ++cell) {
    mean_[cell] = Settling::follow(mean_[cell], recent_[cell], gain, leeway);
  }
}

void NotePicker::pick() {
  settle();
  const std::vector<std::uint16_t>& starts = cell_starts();
  const auto width = [&](std::size_t cell) { return starts[cell + 1] - starts[cell]; };
  const double lowest_bin = std::max(
      1.5 * oversampling_, kLowestNoteHz * static_cast<double>(fft_size_) / kAnalysisRateHz);
  float strongest = 0;
  for (std::size_t cell = 0; cell < cells_; ++cell) {
    strongest = std::max(strongest, mean_[cell] * static_cast<float>(width(cell)));
  }

  peaks_.clear();
  for (std::size_t cell = 1; cell + 1 < cells_ && !peaks_.full(); ++cell) {
    const float power = mean_[cell];
    if (power <= mean_[cell - 1] || power < mean_[cell + 1] || starts[cell] < lowest_bin) continue;
    const float strength = power * static_cast<float>(width(cell)) / strongest;
    if (strength < kRange) continue;
    // Wilson and Hilferty's bound on a mean of so many independent noise powers.
    const double independent = count_ * std::max(1.0, width(cell) / (2 * oversampling_));
    const double root = 1 + kStandardErrors / (3 * std::sqrt(independent));
    const auto chance = static_cast<float>(root * root * root);
    const float height = std::max(kLeastHeight, chance);

    // The floor is the level that a third of the surroundings lie below.
    const std::size_t first = std::max<std::size_t>(cell - std::min(cell, kSurroundings), 1);
    const std::span<const float> around(&mean_[first],
                                        std::min(cell + kSurroundings + 1, cells_) - first);
    const std::size_t rank = around.size() / 3;
    const std::size_t high = kernels::moments(around, 0, power / height).at_threshold;
    if (around.size() - high <= rank) continue;
    const float least_depth = std::max(1.6F, std::sqrt(chance));
    const float depth = depth_around(cell, 2 * least_depth);
    if (depth <= least_depth) continue;
    std::array<float, 2 * kSurroundings + 1> sorted;
    std::ranges::copy(around, sorted.begin());
    std::nth_element(sorted.begin(), sorted.begin() + rank, sorted.begin() + around.size());
    const float floor = sorted[rank] + 1e-30F;
    const float share =
        std::min({std::log(power / floor / kLeastHeight) / std::log(sure_height_ / kLeastHeight),
                  std::log2(depth / least_depth), std::log10(strength / kRange)});
    peaks_.push_back({static_cast<std::uint16_t>(cell), floor, share});
  }
  // Even a doubtful note says more than the literal ones that would stand in for it.
  if (!peaks_.empty()) std::ranges::max_element(peaks_, {}, &Peak::share)->share *= 2;
  until_pick_ = std::clamp(count_ / 2, 1, 16);
}

void NotePicker::find_in(const ChordSpectrum& spectrum) {
  if (until_pick_ <= 0) pick();
  const std::vector<std::uint16_t>& starts = cell_starts();
  const std::span<const float> power = spectrum.power;
  const float total = total_power(spectrum);
  for (Peak& peak : peaks_) {
    const auto top = std::max_element(power.begin() + starts[peak.cell - 1],
                                      power.begin() + starts[peak.cell + 2]);
    const bool sounds =
        *top >= std::max(kLeastOwnHeight * peak.floor, 0.03F * mean_[peak.cell]) * total;
    peak.own_hz = sounds ? interpolate_peak(power, top - power.begin()) * spectrum.bin_hz() : 0;
  }
}

Frequencies NotePicker::notes(double bar) const {
  Frequencies notes;
  for (const Peak& peak : peaks_) {
    if (peak.share > bar && peak.own_hz > (notes.empty() ? 0 : notes.back()))
      notes.push_back(peak.own_hz);
    if (notes.full()) break;
  }
  return notes;
}

}  // namespace suavity
