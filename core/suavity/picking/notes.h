#pragma once

// NotePeak picking in a chord's spectrum, averaged over the cycles. In go the chord's spectra, one
// a cycle; out come the peaks that stand above their surroundings, each with a weight (dither.h)
// and its frequency in the latest cycle.

#include <cstddef>
#include <cstdint>

#include "suavity/picking/cells.h"
#include "suavity/picking/chord_spectrum.h"
#include "suavity/picking/slow_mean.h"
#include "suavity/score/cycle.h"

namespace suavity {

/// The paper's notes: the ten lowest peaks, whatever their size. There is always one.
Frequencies literal_notes(const ChordSpectrum& spectrum);

/// A peak of a chord's mean spectrum. Powers are over the mean power of the whole cycle.
struct NotePeak {
  std::uint16_t cell = 0;
  /// How surely it stands out, from 0 to 1.
  float weight = 0;
  /// What the cell would hold without it.
  float floor = 0;
  /// Its mean power, with the flanks of a broad resonance.
  float strength = 0;
  /// The same, over the power of its own chord.
  float share = 0;
  /// The power that it has cycle after cycle, which is far less for what comes and goes.
  float steady_power = 0;
};
/// Room for a chord's ten notes among its neighbours'. The lowest first.
using NotePeaks = BoundedVector<NotePeak, 4 * kMaxNotes>;

/// Finds the peaks of one chord that stand out of the noise and recur from cycle to cycle.
class NotePicker {
 public:
  /// `memory` is the number of spectra that the mean is taken over. A peak has full weight from
  /// `sure_height` times its surroundings.
  NotePicker(int memory, float sure_height) : memory_(memory), sure_height_(sure_height) {}

  std::size_t fft_size() const { return axis_.fft_size(); }
  /// The spectra in the mean.
  int count() const { return count_; }

  /// Adds a spectrum to the mean. `level` is the mean power of its cycle, so that a loud cycle
  /// weighs no more than the others. A spectrum of another size starts the mean anew.
  void learn(const ChordSpectrum& spectrum, float level);
  /// Picks the peaks again if enough has been learnt since the last time.
  void update();
  const NotePeaks& peaks() const { return peaks_; }
  /// The peak's frequency in one spectrum, or 0 if it is missing there.
  double find(const NotePeak& peak, const ChordSpectrum& spectrum, float level) const;

 private:
  void follow_recent_mean();
  float floor_around(std::size_t cell, float too_high) const;
  float prominence(std::size_t cell, float enough) const;
  float strength(std::size_t cell) const;
  float steady_power(std::size_t cell) const;

  int memory_;
  float sure_height_;
  int count_ = 0;
  int until_update_ = 0;
  CellAxis axis_;
  double oversampling_ = 1;
  /// Power a bin: the mean over the memory, and the slow mean that peaks are picked from.
  Cells recent_{};
  Cells mean_{};
  SlowMean slow_;
  /// The mean over the memory of log2 of the power around each cell, and a quicker one.
  Cells log_power_{};
  Cells quick_log_power_{};
  NotePeaks peaks_;
};

}  // namespace suavity
