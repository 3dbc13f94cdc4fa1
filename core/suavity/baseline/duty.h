#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "suavity/baseline/baseline.h"

// Duty goes by a reading's own level and its 22 bands, which are quick to follow the machine.

namespace suavity {

/// Sound that is this far below the quietest running, and like none, is a stop.
inline constexpr float kStopDb = 10;

/// Whether most of the power of two sounds is in the same bands, as it is when only the gain
/// differs.
bool is_alike(const Signature& one, const Signature& other);

/// Whether the lines that make most of a mode's sound are among those heard.
bool shares_lines(const Mode& mode, std::span<const Peak> heard);

/// The likeliest mode, of the stops or of the others. The level counts only as far as a changed
/// gain could not explain it. Nothing if there is no such mode.
struct Likeliest {
  std::size_t mode = 0;
  /// The negative logarithm of the likelihood.
  float cost = 0;
};
std::optional<Likeliest> likeliest_mode(const Baseline& baseline, const Signature& signature,
                                        float level_dbfs, bool stopped);

/// The level that nearly all the machine's running is above.
float quietest_running_dbfs(const Baseline& baseline);

/// Whether the sound, beneath any lines such as mains hum, is white noise.
bool is_white(const Signature& signature);

/// Whether it is lines with next to nothing beneath them, as the hum of an open cable is.
bool is_bare_lines(const Signature& signature);

/// Gives a duty to each mode that has none. `stretches` has the number that each was heard in.
void guess_duties(std::span<Mode> modes, std::span<const std::size_t> stretches);

}  // namespace suavity
