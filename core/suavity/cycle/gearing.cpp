#include "suavity/cycle/gearing.h"

#include <cmath>

#include "suavity/cycle/mains.h"

namespace suavity {

/// Knocks are the user's pulses only if they are evenly spaced, and make a whole fraction of a turn
/// or the two turns of a four-stroke engine. Any other pattern, as of valves, is one turn.
double turns_of_knocks(int even_knocks, double pulses_per_turn) {
  if (even_knocks == 0 || pulses_per_turn == 0) return 1;
  const double turns = even_knocks / pulses_per_turn;
  const bool fits = even_knocks == 1 || turns == 2 || std::fmod(pulses_per_turn, even_knocks) == 0;
  return fits ? turns : 1;
}

/// Unequal blades add faint harmonics of the turn itself to those of their passing,
/// and the fundamental is then the turn.
double waves_a_turn(const HarmonicSeries& series, double pulses_per_turn) {
  constexpr double kShareOfPulses = 0.75;
  if (pulses_per_turn == 0) return 0;
  double of_pulses = 0;
  for (const Harmonic& harmonic : series.harmonics) {
    if (std::fmod(harmonic.number, pulses_per_turn) == 0) of_pulses += harmonic.power;
  }
  return pulses_per_turn >= 2 && of_pulses > kShareOfPulses * series.power() ? 1 : pulses_per_turn;
}

void describe_speed(const Gearing& gearing, Window& window) {
  // A machine that only passes through the mains frequency has a wider spread of periods.
  constexpr double kWidestSpreadOfHum = 0.01;
  window.basis = gearing.basis;
  if (gearing.waves > 0) window.fundamental_hz = gearing.waves / window.period_seconds;
  if (window.fundamental_hz && is_mains_fundamental(*window.fundamental_hz) &&
      window.period_stddev_seconds < kWidestSpreadOfHum * window.period_seconds) {
    window.basis = Basis::kMainsHum;
  } else if (gearing.turns > 0) {
    window.rpm = 60 * gearing.turns / window.period_seconds;
  }
}

}  // namespace suavity
