#pragma once

// Tells the machine's own notes from mains hum and from its neighbours'. A note is the machine's
// if it is loud beside the whole sound, or else if it keeps step with the cycle: it is struck with
// a pulse, or it is an order of a machine that hums. Each function gives a weight from 0 to 1.

#include <cstddef>

#include "suavity/picking/cells.h"
#include "suavity/picking/chord_spectrum.h"
#include "suavity/picking/notes.h"

namespace suavity {

/// The mean spectrum at the end of a chord, where the machine's own notes have died down and
/// another's sound as they do everywhere else.
class Background {
 public:
  std::size_t fft_size() const { return axis_.fft_size(); }
  int count() const { return count_; }

  /// `level` is the mean power of the spectrum's cycle. One of another size starts the mean anew.
  void learn(const ChordSpectrum& spectrum, float level);
  /// The power of a line at this frequency over the level; infinite if it is too low to tell.
  float power_at(double frequency_hz) const;

 private:
  int count_ = 0;
  CellAxis axis_;
  double oversampling_ = 1;
  Cells mean_{};
};

/// `strength` is the power of a note, or of a pulse's rise, over that of the whole sound.
float own_by_strength(float strength);
/// Whether that gives it full weight.
bool is_loud(float strength);
/// For a note of a knock, from the backgrounds before its pulse and at the end of its chord.
float own_in_knock(const NotePeak& peak, float before, float after);
/// For a note of a hum, whose orders are `spacing_hz` apart.
float own_in_hum(const NotePeak& peak, double note_hz, double spacing_hz);

}  // namespace suavity
