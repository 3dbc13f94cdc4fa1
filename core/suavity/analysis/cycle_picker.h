#pragma once

#include <optional>
#include <span>
#include <vector>

#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"
#include "suavity/cycle/follower.h"
#include "suavity/picking/chord_spectrum.h"
#include "suavity/picking/notes.h"
#include "suavity/picking/pulses.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

/// One cycle as it was heard.
struct PickedCycle {
  /// Its first pulse is the machine's strongest, at 0.
  Cycle cycle;
  /// Power through the cycle, from that pulse.
  Envelope envelope{};
  /// With Settings::keep_spectra.
  std::vector<Spectrum> spectra;
};

/// Writes down the pulses and notes of a machine's cycles.
class CyclePicker {
 public:
  CyclePicker(const Settings& settings, RecentSound& sound);

  /// Whether the cycle's sound is still there.
  bool can_read(const CycleSpan& span) const;

  /// Forgets the last machine and studies the first cycles of the next, so that they too can be
  /// told from the noise.
  void start(std::span<const CycleSpan> cycles);

  /// `centre_hz` stands in for the lowest note. The result is valid until the next call.
  const PickedCycle& pick(const CycleSpan& span, std::optional<double> centre_hz);
  /// The next cycle of the run that was last picked, with significant picking.
  const PickedCycle& repeat(std::optional<double> centre_hz);

 private:
  /// A pulse of the mean cycle with the notes of its chord.
  struct Voice {
    Pulse pulse;
    NotePicker notes;
    /// The chord's length.
    double bins = 0;
  };

  BandEnvelopes envelopes_of(const CycleSpan& span) const;
  void move_bar();
  void pick_pulses(double period);
  ChordSpectrum spectrum_from(const CycleSpan& span, double from_bin, double bins,
                              std::size_t usual_size);
  ChordSpectrum spectrum_of(const CycleSpan& span, const Voice& voice);
  void write_significant(const CycleSpan& span, const BandEnvelopes& power, bool is_new);
  void write_literal(const CycleSpan& span, const Envelope& power);
  void write_chord(double bin, const Frequencies& notes, const ChordSpectrum& spectrum);

  Picking picking_;
  bool keep_spectra_;
  int memory_;
  RecentSound& sound_;
  ChordAnalyser chords_;
  PulsePicker pulses_;
  /// The strongest first.
  std::vector<Voice> voices_;
  std::vector<Voice> old_voices_;
  double studied_until_ = 0;
  int until_pick_ = 0;
  /// A pulse or a note counts in this cycle if its share is above this.
  double bar_ = 0;
  /// The bin of the cycle at which the picked cycle starts.
  double origin_ = 0;
  PickedCycle result_;
};

}  // namespace suavity
