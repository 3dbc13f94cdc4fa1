#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "suavity/scale/scale.h"

namespace suavity {

/// Raised whenever the same sound and settings would give other scores.
inline constexpr int kMethodVersion = 2;

inline constexpr int kMaxWindowCycles = 4096;
inline constexpr std::chrono::nanoseconds kShortestInterval = std::chrono::milliseconds(10);
inline constexpr std::chrono::nanoseconds kLongestInterval = std::chrono::hours(24);
inline constexpr std::chrono::nanoseconds kShortestPeriod = std::chrono::milliseconds(1);
inline constexpr std::chrono::nanoseconds kLongestPeriod = std::chrono::seconds(10);

/// Which pulses and notes count.
enum class Picking {
  /// Those that stand out of the noise and recur from cycle to cycle.
  kSignificant,
  /// Every local extremum, as the paper has it.
  kAll,
};

/// How the frequency that all notes are measured from is chosen.
struct TonalCentre {
  enum class Rule { kLowest, kToneToNoise, kProminenceRatio, kFixed };

  Rule rule = Rule::kLowest;
  double fixed_hz = 0;
  bool operator==(const TonalCentre&) const = default;
};

struct Settings {
  /// Cycles in the sliding window. It grows to cover every cycle since the last reading.
  int window_cycles = 32;
  /// Stream time between readings.
  std::chrono::nanoseconds interval = std::chrono::seconds(1);
  /// The range in which a period is sought.
  std::chrono::nanoseconds min_period = std::chrono::milliseconds(10);
  std::chrono::nanoseconds max_period = std::chrono::seconds(2);
  /// Nameplate cycles a minute. Unless 0, it replaces the range with 10 % either side of it.
  double rpm = 0;
  Scale scale = Scale::manet();
  TonalCentre tonal_centre;
  Picking picking = Picking::kSignificant;
  /// Sound pressure level in dB that reads as 0 dBFS.
  std::optional<double> calibration_db_spl;
  /// Puts each chord's spectrum into the readings' detail.
  bool keep_spectra = false;
  /// Lobes, blades or firings in one turn, or 0 if unknown. A four-stroke engine has half as many
  /// as it has cylinders.
  double pulses_per_turn = 0;
  /// With a calibration, gives the readings their sound quality. That costs several times as much
  /// as all the rest.
  bool measure_sound_quality = false;
};

/// Throws std::invalid_argument naming the setting, its value and the allowed range.
void validate(const Settings& settings);

/// "significant" or "all". Parsing throws std::invalid_argument.
Picking parse_picking(std::string_view text);
std::string to_string(Picking picking);

/// "lowest", "tnr", "pr" or a frequency in Hz. Parsing throws std::invalid_argument.
TonalCentre parse_tonal_centre(std::string_view text);
std::string to_string(const TonalCentre& centre);

}  // namespace suavity
