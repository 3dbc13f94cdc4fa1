#pragma once

// From a cycle's place in the sound to its pulses, notes and scores. With significant picking:
//
//   1. the cycle's band envelopes join a mean cycle, whose onsets are the pulses (pulses.h);
//   2. the spectrum after each pulse joins that chord's mean, whose peaks are its notes (notes.h);
//   3. notes that are another machine's lose their weight (ownership.h);
//   4. the cycle is written down and scored at several thresholds on the weights (dither.h).
//
// With literal picking the cycle stands alone, and every upturn and peak counts.

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"
#include "suavity/cycle/follower.h"
#include "suavity/picking/cycle_reader.h"
#include "suavity/picking/dither.h"
#include "suavity/picking/notes.h"
#include "suavity/picking/ownership.h"
#include "suavity/picking/pulses.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

/// One cycle as it was heard.
struct PickedCycle {
  /// The draw that scored nearest to the mean. Its first pulse is the machine's strongest, at 0.
  Cycle cycle;
  /// Power through the cycle, from that pulse.
  Envelope envelope{};
  /// With Settings::keep_spectra.
  std::vector<Spectrum> spectra;
  /// The mean of the draws' scores, and their variance.
  Suavity suavity;
  Suavity variance;
  /// The cycles, or a tone's frames, that its notes and pulses were weighed by.
  int evidence = 0;
  /// The tonal centre, without the dither.
  double usual_centre_hz = 0;
};

/// How far apart two cycles' three scores are.
double distance(const Suavity& a, const Suavity& b);

/// Writes down and scores a machine's cycles.
class CyclePicker {
 public:
  /// The arguments must outlive it.
  CyclePicker(const Settings& settings, RecentSound& sound);

  /// Whether the cycle's sound is still there.
  bool can_read(const CycleSpan& span) const;

  /// Forgets the last machine and studies the first cycles of the next, so that they too can be
  /// told from the noise.
  void start(std::span<const CycleSpan> cycles);

  /// `centre_hz` stands in for the lowest note. The result is valid until the next call. With
  /// significant picking it speaks for all the span's repeats, which share one spectrum.
  const PickedCycle& pick(const CycleSpan& span, std::optional<double> centre_hz);

 private:
  struct WeightedNote {
    double hz = 0;
    float weight = 0;
  };

  /// A chord of the mean cycle, followed from one cycle to the next.
  struct Track {
    Pulse pulse;
    /// The chord's length.
    double bins = 0;
    NotePicker picker;
    Background background;
    /// In the latest cycle. The literal notes stand in where no other outweighs the threshold.
    bool sounds = true;
    BoundedVector<WeightedNote, 2 * kMaxNotes> notes{};
    Frequencies literal{};
  };

  void review_pulses(double period);
  void pick_pulses(double period, std::span<const CycleSpan> earlier);
  ChordSpectrum spectrum_of(const CycleSpan& span, const Track& track);
  void learn_background(const CycleSpan& span, float level, Track& track);
  void remember(const CycleSpan& span);
  void hear_chords(const CycleSpan& span, const BandEnvelopes& bands);
  void hear_notes(const CycleSpan& span, std::size_t index, const ChordSpectrum& spectrum,
                  float level);
  float own_weight(const CycleSpan& span, std::size_t index, const NotePeak& peak, double hz) const;
  int draws_for(const CycleSpan& span) const;
  void score_draws(int count, std::optional<double> centre_hz);
  double usual_centre_hz() const;
  void write_draw(Draw draw, std::optional<double> centre_hz);
  void write_literal(const CycleSpan& span, const Envelope& power, std::optional<double> centre_hz);
  bool write_chord(double bin, const Frequencies& notes);

  const Settings& settings_;
  /// The number of cycles in the means.
  int memory_;
  CycleReader reader_;
  PulsePicker pulses_;
  /// In order round the cycle, from the strongest pulse.
  std::vector<Track> tracks_;
  std::vector<Track> old_tracks_;
  /// The latest cycles, for a new chord to learn from.
  BoundedVector<CycleSpan, 8> earlier_;
  /// Of each track in the latest cycle, with Settings::keep_spectra.
  std::vector<Spectrum> spectra_;
  /// The start of the last cycle that start() has put into the means.
  double studied_until_ = 0;
  int until_pulses_ = 0;
  int picks_spared_ = 0;
  int until_backgrounds_ = 0;
  std::uint32_t next_draw_ = 0;
  /// The tracks that the written cycle has, and the bin at which it starts.
  BoundedVector<std::size_t, kCycleRanges> written_;
  double origin_ = 0;
  PickedCycle result_;
};

}  // namespace suavity
