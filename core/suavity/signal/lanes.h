#pragma once

#include <span>

#include "suavity/signal/kernels.h"

/// Arithmetic on all envelope bands at once, in loops that the compiler vectorises.
namespace suavity {

using kernels::kLanes;
using kernels::Lanes;

template <typename Operation>
Lanes each_lane(const Operation& operation) {
  Lanes result;
  for (std::size_t lane = 0; lane < kLanes; ++lane) result[lane] = operation(lane);
  return result;
}

inline Lanes operator+(const Lanes& a, const Lanes& b) {
  return each_lane([&](std::size_t i) { return a[i] + b[i]; });
}
inline Lanes operator-(const Lanes& a, const Lanes& b) {
  return each_lane([&](std::size_t i) { return a[i] - b[i]; });
}
inline Lanes operator*(const Lanes& a, const Lanes& b) {
  return each_lane([&](std::size_t i) { return a[i] * b[i]; });
}
inline Lanes operator*(const Lanes& a, float factor) {
  return each_lane([&](std::size_t i) { return a[i] * factor; });
}

inline float sum(const Lanes& a) {
  return ((a[0] + a[4]) + (a[1] + a[5])) + ((a[2] + a[6]) + (a[3] + a[7]));
}

inline Lanes mean(std::span<const Lanes> frames) {
  Lanes total{};
  for (const Lanes& frame : frames) total = total + frame;
  return total * (1.0F / static_cast<float>(frames.size()));
}

/// The sum over t of a[t] * b[t].
inline Lanes products(std::span<const Lanes> a, const Lanes* b) {
  Lanes total;
  kernels::lagged_products(a, b, {&total, 1});
  return total;
}

}  // namespace suavity
