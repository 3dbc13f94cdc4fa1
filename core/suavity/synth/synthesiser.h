#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "suavity/synth/machine.h"

namespace suavity {

/// How a synthetic machine is run. All of it may change while it plays.
struct MachineControls {
  /// Relative to the machine's own, up to 10. At 0 it stands still and only the noise is left.
  double speed = 1;
  /// Standard deviation of a cycle's length as a share of the period, up to 0.2.
  double jitter = 0;
  /// RMS of added white noise over the healthy machine's RMS, up to 100. 1 is 0 dB SNR.
  double noise = 0;
  /// From 0 (healthy) to 1: a leak that hisses in the second half of each cycle.
  double fault = 0;
};

/// Plays a machine at about -26 dBFS. The samples depend on the seed and not on how they are cut
/// into calls.
class Synthesiser {
 public:
  /// Throws std::invalid_argument for a machine or rate that cannot be played.
  Synthesiser(const Machine& machine, int sample_rate_hz, std::uint64_t seed = 1);
  Synthesiser(Synthesiser&&) noexcept;
  Synthesiser& operator=(Synthesiser&&) noexcept;
  ~Synthesiser();

  /// Throws std::invalid_argument for a value out of range.
  void set_controls(const MachineControls& controls);
  void render(std::span<float> samples);

 private:
  class Player;
  std::unique_ptr<Player> player_;
};

}  // namespace suavity
