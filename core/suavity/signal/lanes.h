#pragma once

#include <cstddef>
#include <span>

/// Arithmetic on all envelope bands at once.
namespace suavity {

/// Eight values that are worked on side by side, one for each envelope band.
inline constexpr std::size_t kLanes = 8;
struct alignas(32) Lanes {
  /// What every x86-64 and ARM64 processor holds in a register.
  using Half = float __attribute__((vector_size(16)));

  Half low;
  Half high;

  float* begin() { return reinterpret_cast<float*>(this); }
  float* end() { return begin() + kLanes; }
  float& operator[](std::size_t lane) { return begin()[lane]; }
  const float& operator[](std::size_t lane) const {
    return reinterpret_cast<const float*>(this)[lane];
  }
};

template <typename Operation>
Lanes each_lane(const Operation& operation) {
  Lanes result{};
  for (std::size_t lane = 0; lane < kLanes; ++lane) result[lane] = operation(lane);
  return result;
}

inline Lanes all_lanes(float value) {
  const Lanes::Half half{value, value, value, value};
  return {half, half};
}

inline Lanes operator+(const Lanes& a, const Lanes& b) { return {a.low + b.low, a.high + b.high}; }
inline Lanes operator-(const Lanes& a, const Lanes& b) { return {a.low - b.low, a.high - b.high}; }
inline Lanes operator*(const Lanes& a, const Lanes& b) { return {a.low * b.low, a.high * b.high}; }
inline Lanes operator/(const Lanes& a, const Lanes& b) { return {a.low / b.low, a.high / b.high}; }
inline Lanes operator+(const Lanes& a, float term) { return {a.low + term, a.high + term}; }
inline Lanes operator*(const Lanes& a, float factor) { return {a.low * factor, a.high * factor}; }

inline Lanes max(const Lanes& a, const Lanes& b) {
  return {a.low > b.low ? a.low : b.low, a.high > b.high ? a.high : b.high};
}
inline Lanes min(const Lanes& a, const Lanes& b) {
  return {a.low < b.low ? a.low : b.low, a.high < b.high ? a.high : b.high};
}

inline float sum(const Lanes& a) {
  const Lanes::Half halves = a.low + a.high;
  return (halves[0] + halves[1]) + (halves[2] + halves[3]);
}

inline Lanes mean(std::span<const Lanes> frames) {
  // Two sums, so that one addition need not wait for the last.
  Lanes even = frames.size() % 2 == 1 ? frames.back() : Lanes{};
  Lanes odd{};
  for (std::size_t t = 0; t + 1 < frames.size(); t += 2) {
    even = even + frames[t];
    odd = odd + frames[t + 1];
  }
  return (even + odd) * (1.0F / static_cast<float>(frames.size()));
}

}  // namespace suavity
