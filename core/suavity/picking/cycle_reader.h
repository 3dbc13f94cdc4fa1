#pragma once

// Reads a cycle's envelopes and its chords' spectra out of the recent sound. Where a dropout
// would look like a misfire, and its end like a knock, the same stretch of an earlier cycle
// stands in: packet loss concealment by repetition.

#include <cstddef>

#include "suavity/cycle/follower.h"
#include "suavity/picking/chord_spectrum.h"
#include "suavity/picking/circle.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

class CycleReader {
 public:
  /// Unless it `conceals` dropouts, the sound is read as it is.
  CycleReader(RecentSound& sound, bool conceals);

  /// Whether the cycle's sound is still there.
  bool can_read(const CycleSpan& span) const;

  BandEnvelopes envelopes(const CycleSpan& span) const;

  /// Spectra are valid until the next is taken. `usual_size` is as for ChordAnalyser::fft_size.
  ChordSpectrum stretch(const CycleSpan& span, double from_bin, double bins,
                        std::size_t usual_size = 0);
  /// Under the paper's Bartlett window.
  ChordSpectrum whole_cycle(const CycleSpan& span);
  /// The long frame around a run of a steady tone's cycles.
  ChordSpectrum frame(const CycleSpan& span) const;

 private:
  double lost_share(double start, double length) const;

  RecentSound& sound_;
  bool conceals_;
  ChordAnalyser chords_;
};

}  // namespace suavity
