#pragma once

// How loud the sound is that repeats at a period: what decides between two machines.
//
// The search for a period works on log envelopes, where a faint neighbour in a band of its own is
// as plain as the machine. Here the envelopes stay linear. Each cycle is laid over the one before,
// and the power that they have in common is summed, less what they would share if they were out of
// step. This is the average magnitude difference function, which unlike a correlation grows in
// proportion to the power, however sharp the knocks.

#include "suavity/signal/recent_sound.h"

namespace suavity {

struct RepeatingPower {
  /// The mean power that repeats, in each band. Knocks that ring until the next give about half of
  /// their own, sharp ones nearly all of it, and steady sound nothing.
  Lanes bands{};
  /// The mean power of all the sound in those cycles.
  float all = 1;
  /// The skew of the envelope's slope: near 1 for knocks, which rise faster than they fall, and
  /// near 0 for the beating of two tones.
  float attack = 0;

  bool has_attack() const { return attack >= 0.5F; }
  float total() const { return sum(bands); }
  float share() const { return total() / all; }
  /// Whether it is more than chance could explain, for two periods of one pattern.
  bool exceeds(const RepeatingPower& other) const;
  /// Whether it is also more than the shape of the knocks could explain, for two machines.
  bool outweighs(const RepeatingPower& other) const;
};

/// Over the latest cycles since a place in the sound. To be compared with a period of so many
/// `parts`, it covers each of them alike.
RepeatingPower repeating_power(const RecentSound& sound, double period, double since,
                               int parts = 1);

/// The mean power of all the sound in the latest two frames of the spectra, in the same units.
float latest_power(const RecentSound& sound);

}  // namespace suavity
