#include "suavity/picking/notes.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "suavity/picking/dither.h"
#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// How far above its surroundings a note stands at the least: 6 dB in the mean, and 2 dB in one
/// cycle. There it also has 3 % of its mean power.
constexpr float kLeastHeight = 4;
constexpr float kLeastOwnHeight = 1.5F;
constexpr float kLeastOwnPower = 0.03F;
/// The spectrum falls by 2 dB on both sides of a note, and by twice that ratio beside a sure one.
constexpr float kLeastProminence = 1.6F;
/// So many that noise passes in none of a spectrum's cells.
constexpr double kStandardErrors = 5;
/// After this many cycles, a cell counts for at most so many times the mean of the three there.
constexpr int kCyclesBeforeLimiting = 6;
constexpr float kSteepestGrowth = 2.5F;
/// A note 40 dB below its chord's strongest is masked by it, and one within 30 dB is not.
constexpr float kMasked = 1e-4F;
constexpr float kUnmasked = 1e-3F;
constexpr double kLowestNoteHz = 20;
/// A peak within this many steps of resolution from 0 Hz is the window's own.
constexpr double kLowestStep = 1.5;
/// The surroundings reach half an octave each way.
constexpr std::size_t kSurroundings = kCellsAnOctave / 2;
/// A resonance's flanks reach down by 10 dB, and at most two semitones each way.
constexpr float kFlankDepth = 0.1F;
constexpr std::size_t kFlankCells = kCellsAnOctave / 6;
/// 90 dB below the sound, so that silence has a logarithm.
constexpr float kLeastPower = 1e-9F;
/// A geometric mean is slow to forget that a new note was missing, so it is kept within 4.5 dB of
/// one over this many cycles.
constexpr float kQuickMemory = 8;
constexpr float kMostLogLag = 1.5F;
constexpr int kMostCyclesBetweenUpdates = 16;

/// Wilson and Hilferty's bound on a mean of so many independent noise powers, over its expectation.
float highest_by_chance(double independent) {
  const double root = 1 + kStandardErrors / (3 * std::sqrt(independent));
  return static_cast<float>(root * root * root);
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

void NotePicker::learn(const ChordSpectrum& spectrum, float level) {
  if (spectrum.fft_size != axis_.fft_size()) {
    *this = NotePicker(memory_, sure_height_);
    axis_ = CellAxis(spectrum);
  }
  oversampling_ = spectrum.oversampling;
  count_ = std::min(count_ + 1, memory_);
  --until_update_;
  slow_.count();
  if (axis_.size() < 3) return;

  const std::size_t inner = axis_.size() - 2;
  const float gain = 1.0F / static_cast<float>(count_);
  Cells own;
  axis_.gather(spectrum.power, spectrum.power_gain() / level, own);

  Cells around;
  for (std::size_t cell = 1; cell <= inner; ++cell) around[cell] = axis_.power_around(own, cell);
  kernels::log2_above({&around[1], inner}, kLeastPower, &around[1]);
  kernels::blend({&log_power_[1], inner}, 1 - gain, &around[1], gain);
  const float quick_gain = std::max(gain, 1.0F / kQuickMemory);
  kernels::blend({&quick_log_power_[1], inner}, 1 - quick_gain, &around[1], quick_gain);

  if (count_ > kCyclesBeforeLimiting) {
    // A note must recur to rise, so a dropped tool leaves none. A line may move on from next door.
    kernels::limit_to_neighbours({&own[1], inner}, &recent_[1], kSteepestGrowth);
  }
  kernels::blend({recent_.data(), axis_.size()}, 1 - gain, own.data(), gain);
}

void NotePicker::follow_recent_mean() {
  const float gain = slow_.take_gain(memory_);
  const float leeway = SlowMean::leeway(1, memory_);
  for (std::size_t cell = 0; cell < kMostCells; ++cell) {
    mean_[cell] = SlowMean::follow(mean_[cell], recent_[cell], gain, leeway);
    log_power_[cell] = std::max(log_power_[cell], quick_log_power_[cell] - kMostLogLag);
  }
}

/// The level that a third of the surroundings lie below, or `too_high` if it is not below that.
float NotePicker::floor_around(std::size_t cell, float too_high) const {
  const std::size_t first = std::max<std::size_t>(cell - std::min(cell, kSurroundings), 1);
  const std::span<const float> around(&mean_[first],
                                      std::min(cell + kSurroundings + 1, axis_.size()) - first);
  const std::size_t rank = around.size() / 3;
  if (around.size() - kernels::count_from(around, too_high) <= rank) return too_high;
  return kernels::nth_smallest(around, rank) + 1e-30F;
}

/// The ratio, up to `enough`, by which the spectrum falls on both sides before it rises above the
/// cell.
float NotePicker::prominence(std::size_t cell, float enough) const {
  float saddle = mean_[cell] / enough;
  for (const int step : {-1, 1}) {
    float lowest = mean_[cell];
    for (std::size_t at = cell + step;
         at < axis_.size() && mean_[at] <= mean_[cell] && lowest > saddle; at += step) {
      lowest = std::min(lowest, mean_[at]);
    }
    saddle = std::max(saddle, lowest);
  }
  return mean_[cell] / saddle;
}

float NotePicker::strength(std::size_t cell) const {
  float power = recent_[cell] * axis_.width(cell);
  for (const int step : {-1, 1}) {
    std::size_t at = cell + step;
    for (std::size_t reach = 0; reach < kFlankCells && at < axis_.size(); ++reach, at += step) {
      if (mean_[at] > mean_[cell] || mean_[at] < kFlankDepth * mean_[cell]) break;
      power += recent_[at] * axis_.width(at);
    }
  }
  return power;
}

/// The geometric mean, lowered by twice the decibels that it is below the arithmetic one.
float NotePicker::steady_power(std::size_t cell) const {
  const float geometric = std::exp2(log_power_[cell]);
  const float steadiness = std::min(1.0F, geometric / axis_.power_around(recent_, cell));
  return geometric * steadiness * steadiness * axis_.line_gain(cell, oversampling_);
}

void NotePicker::update() {
  if (until_update_ > 0) return;
  until_update_ = std::clamp(count_ / 2, 1, kMostCyclesBetweenUpdates);
  follow_recent_mean();
  const double lowest_bin = std::max(kLowestStep * oversampling_, kLowestNoteHz / axis_.bin_hz());
  float strongest = 0;
  float total = 0;
  for (std::size_t cell = 0; cell < axis_.size(); ++cell) {
    total += recent_[cell] * axis_.width(cell);
    strongest = std::max(strongest, mean_[cell] * axis_.width(cell));
  }

  peaks_.clear();
  for (std::size_t cell = 1; cell + 1 < axis_.size() && !peaks_.full(); ++cell) {
    const float power = mean_[cell];
    if (power <= mean_[cell - 1] || power < mean_[cell + 1]) continue;
    if (static_cast<double>(axis_.first_bin(cell)) < lowest_bin) continue;
    const float unmasked = log_ramp(power * axis_.width(cell) / strongest, kMasked, kUnmasked);
    if (unmasked == 0) continue;

    const float chance =
        highest_by_chance(count_ * std::max(1.0, axis_.width(cell) / (2 * oversampling_)));
    const float too_high = power / std::max(kLeastHeight, chance);
    const float floor = floor_around(cell, too_high);
    if (floor >= too_high) continue;
    const float high = log_ramp(power / floor, kLeastHeight, sure_height_);
    const float least = std::max(kLeastProminence, std::sqrt(chance));
    const float prominent = log_ramp(prominence(cell, 3 * least), least, 2 * least);
    if (prominent == 0) continue;
    const float whole = strength(cell);
    peaks_.push_back({.cell = static_cast<std::uint16_t>(cell),
                      .weight = std::min({unmasked, high, prominent}),
                      .floor = floor,
                      .strength = whole,
                      .share = whole / total,
                      .steady_power = steady_power(cell)});
  }
}

double NotePicker::find(const NotePeak& peak, const ChordSpectrum& spectrum, float level) const {
  const std::span<const float> power = spectrum.power;
  const auto top = std::max_element(power.begin() + axis_.first_bin(peak.cell - 1),
                                    power.begin() + axis_.first_bin(peak.cell + 2));
  const float least = std::max(kLeastOwnHeight * peak.floor, kLeastOwnPower * mean_[peak.cell]);
  if (*top * spectrum.power_gain() < least * level) return 0;
  return interpolate_peak(power, top - power.begin()) * spectrum.bin_hz();
}

}  // namespace suavity
