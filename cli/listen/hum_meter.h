#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <span>

namespace suavity::cli {

/// The power at the mains frequency and its next two harmonics, above that of the sound between
/// them. Goertzel filters run over whole seconds, so each is about 1 Hz wide and deaf to an offset.
class HumMeter {
 public:
  struct Hum {
    int mains_hz = 0;
    double power = 0;
  };

  explicit HumMeter(int rate_hz) : rate_hz_(rate_hz) {
    for (std::size_t i = 0; i < filters_.size(); ++i) {
      const std::size_t harmonic = i % kHarmonics + 1;
      const double hz = kSeriesHz[i / kHarmonics] * static_cast<double>(harmonic);
      filters_[i].gain = 2 * std::cos(2 * std::numbers::pi * hz / rate_hz);
    }
  }

  void add(std::span<const float> samples) {
    for (const float sample : samples) step(last_ = std::isfinite(sample) ? sample : 0);
  }
  /// Keeps the phase across a hole.
  void skip(std::uint64_t samples) {
    for (std::uint64_t left = samples % rate_hz_; left > 0; --left) step(last_);
  }

  /// The stronger of 50 and 60 Hz.
  Hum hum() const {
    const std::size_t mains = totals_[0] >= totals_[1] ? 0 : 1;
    return {static_cast<int>(kSeriesHz[mains]),
            std::max(0.0, totals_[mains] - totals_[2]) / std::max(seconds_, 1)};
  }

 private:
  /// The last is no mains', and measures the floor.
  static constexpr std::array<double, 3> kSeriesHz{50, 60, 54};
  static constexpr std::size_t kHarmonics = 3;

  struct Filter {
    double gain = 0;
    double last = 0;
    double before = 0;
  };

  void step(double sample) {
    for (Filter& filter : filters_) {
      const double next = sample + filter.gain * filter.last - filter.before;
      filter.before = filter.last;
      filter.last = next;
    }
    if (++count_ < rate_hz_) return;
    for (std::size_t i = 0; i < filters_.size(); ++i) {
      auto& [gain, last, before] = filters_[i];
      totals_[i / kHarmonics] +=
          2 * (last * last + before * before - gain * last * before) / rate_hz_ / rate_hz_;
      last = before = 0;
    }
    count_ = 0;
    ++seconds_;
  }

  int rate_hz_;
  std::array<Filter, kSeriesHz.size() * kHarmonics> filters_{};
  std::array<double, kSeriesHz.size()> totals_{};
  float last_ = 0;
  int count_ = 0;
  int seconds_ = 0;
};

}  // namespace suavity::cli
