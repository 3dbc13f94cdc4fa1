#pragma once

#include <algorithm>
#include <span>

#include "suavity/signal/dropouts.h"
#include "suavity/signal/envelopes.h"
#include "suavity/signal/fft.h"
#include "suavity/signal/history.h"
#include "suavity/signal/rate.h"
#include "suavity/signal/spectra.h"

namespace suavity {

/// The last few cycles of sound in the three forms that the analysis reads: samples, band
/// envelopes and spectra.
class RecentSound {
 public:
  RecentSound(double longest_period, double bandwidth_hz)
      : bandwidth_hz_(bandwidth_hz),
        samples_(static_cast<std::size_t>(std::max(samples_in(1.8), 4.2 * longest_period))),
        envelopes_(longest_period / 64),
        spectra_(bandwidth_hz) {}

  /// Takes kBlock samples, and returns whether they completed a frame of the spectra.
  bool append(std::span<const float> block) {
    samples_.append(block);
    envelopes_.append(block);
    return spectra_.advance(samples_, fft_);
  }
  /// Keeps the sound so far out of all later spectra.
  void restart() { spectra_.restart(samples_.end()); }

  double now() const { return static_cast<double>(samples_.end()); }
  /// Where the sound begins from which a cycle of this length can still be read in `bins` steps.
  double earliest(double period, int bins) const {
    return std::max(static_cast<double>(samples_.begin()), envelopes_.begin(period / bins));
  }
  double bandwidth_hz() const { return bandwidth_hz_; }
  const History<float>& samples() const { return samples_; }
  const Envelopes& envelopes() const { return envelopes_; }
  const Spectra& spectra() const { return spectra_; }
  const Dropouts& dropouts() const { return dropouts_; }
  Dropouts& dropouts() { return dropouts_; }
  Fft& fft() { return fft_; }

 private:
  double bandwidth_hz_;
  Fft fft_;
  History<float> samples_;
  Envelopes envelopes_;
  Spectra spectra_;
  Dropouts dropouts_;
};

}  // namespace suavity
