#pragma once

#include <algorithm>
#include <chrono>

namespace suavity::cli {

/// Holds the sound that RTP packets decode to against the time that their timestamps give them.
/// The two differ when the encoding, the width or the number of channels is not as stated.
class FormatCheck {
 public:
  /// For a packet whose successor has come.
  void observe(std::chrono::nanoseconds decoded, std::chrono::nanoseconds stamped) {
    // The parts of a split frame share a timestamp.
    if (stamped.count() <= 0) return;
    const auto margin = stamped / kTolerance;
    const int side = decoded > stamped + margin ? 1 : decoded < stamped - margin ? -1 : 0;
    run_ = side == side_ ? std::min(run_ + 1, kPacketsNeeded) : 1;
    side_ = side;
    if (run_ == kPacketsNeeded) fits_ = side == 0;
  }

  bool fits() const { return fits_; }

 private:
  /// One part in so many, which tells 63 channels from 64.
  static constexpr int kTolerance = 100;
  /// Timestamps that only wobble never err the same way so often in a row.
  static constexpr int kPacketsNeeded = 12;

  int side_ = 0;
  int run_ = 0;
  bool fits_ = true;
};

}  // namespace suavity::cli
