#pragma once

// A cycle as a circle of equal bins. A place is in bins, and any number of turns round it.

#include <algorithm>
#include <array>
#include <cmath>

#include "suavity/signal/lanes.h"

namespace suavity {

inline constexpr int kCycleBins = 128;

/// Power through one cycle: of one band or a mix of them, and of every band.
using Envelope = std::array<float, kCycleBins>;
using BandEnvelopes = std::array<Lanes, kCycleBins>;

template <typename Value>
const Value& at(const std::array<Value, kCycleBins>& circle, int bin) {
  return circle[static_cast<unsigned>(bin) % kCycleBins];
}

/// How far `to` is after `from`; a whole turn if they are the same.
inline double bins_until(double from, double to) {
  const double distance = to - from - kCycleBins * std::floor((to - from) / kCycleBins);
  return distance > 0 ? distance : kCycleBins;
}

/// The shorter way round.
inline double bins_apart(double a, double b) {
  const double distance = bins_until(a, b);
  return std::min(distance, kCycleBins - distance);
}

}  // namespace suavity
