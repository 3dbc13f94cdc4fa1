#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "suavity/cycle/basis.h"
#include "suavity/quality/sound_quality.h"
#include "suavity/score/cycle.h"
#include "suavity/score/suavity.h"
#include "suavity/signature/signature.h"
#include "suavity/tones/tone.h"

namespace suavity {

enum class State {
  /// There is sound, but too little so far to say whether it has a cycle.
  kAcquiring,
  kRunning,
  /// The sound has no persistent cycle in the search range.
  kAperiodic,
  /// Samples arrive, at less than kSilenceDbfs.
  kSilent,
  /// No samples arrive.
  kNoSignal,
};

inline constexpr double kSilenceDbfs = -90;
/// The level given for digital silence.
inline constexpr double kLevelFloorDbfs = -150;

/// "ACQUIRING", "RUNNING", "APERIODIC", "SILENT" or "NO_SIGNAL".
std::string_view to_string(State state);

/// Power at equally spaced frequencies, the first at 0 Hz, in dB relative to the strongest.
struct Spectrum {
  double bin_hz = 0;
  std::vector<float> power_db;
  bool operator==(const Spectrum&) const = default;
};

/// One cycle in full, for display.
struct CycleDetail {
  double period_seconds = 0;
  /// Amplitude at equal steps through the cycle, from its first pulse. The highest is 1.
  std::vector<float> envelope;
  Cycle cycle;
  CycleScore score;
  /// One for each chord with Settings::keep_spectra, otherwise empty.
  std::vector<Spectrum> spectra;
};

/// The cycles that a reading covers.
struct Window {
  /// The mean of each of the three scores, and the overall score of those means.
  Suavity suavity;
  /// Standard deviations from cycle to cycle.
  Suavity spread;
  double period_seconds = 0;
  double period_stddev_seconds = 0;
  std::int64_t count = 0;
  /// How closely one cycle repeats the others, from 0 to 1.
  double confidence = 0;
  double tonal_centre_hz = 0;
  Basis basis = Basis::kKnocks;
  /// Of a machine that hums. Its period is a whole number of these waves.
  std::optional<double> fundamental_hz{};
  /// Only when the turn is known: from knocks, Settings::rpm or Settings::pulses_per_turn.
  std::optional<double> rpm{};
  /// Half the width of each score's 95 % interval: how far another recording of the same length,
  /// of the same machine in the same place, may lie from their common mean.
  Suavity uncertainty{};
  bool operator==(const Window&) const = default;
};

struct Reading {
  /// The end of the sound covered, counted in samples, lost ones included, from the first.
  std::chrono::nanoseconds stream_time{0};
  /// The length of the sound covered: since the last reading, or all of it in a summary.
  std::chrono::nanoseconds duration{0};
  State state = State::kNoSignal;
  /// Present exactly when the state is kRunning.
  std::optional<Window> window;
  /// RMS without DC offset; a full-scale square wave is 0. Absent for kNoSignal.
  std::optional<double> level_dbfs;
  /// Needs Settings::calibration_db_spl.
  std::optional<double> level_db_spl;
  /// Share of the received samples at full scale.
  double clipped_share = 0;
  /// Share of the samples that arrived and were finite.
  double received_share = 0;
  /// The highest frequency analysed: 8000, or less for a narrow-band source. Absent for kNoSignal.
  std::optional<double> bandwidth_hz;
  /// The most prominent first.
  std::vector<Tone> prominent_tones;
  /// Absent for kSilent and kNoSignal, and until about 0.3 s of sound has come.
  std::optional<Signature> signature;
  /// With kRunning: the latest cycle, or in a summary one that scores close to the mean.
  std::optional<CycleDetail> detail;
  /// Needs Settings::measure_sound_quality and a calibration. Absent for kNoSignal.
  std::optional<SoundQuality> sound_quality{};
};

}  // namespace suavity
