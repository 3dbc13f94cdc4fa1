#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "suavity/analysis/analyser.h"
#include "suavity/score/cycle.h"

/// Sound of known truth, made without the product's synthesiser so that the two cannot share a
/// mistake.
namespace suavity::test {

inline constexpr int kRateHz = 48000;

using Sound = std::vector<float>;

/// Knocks that ring with their chords' notes.
struct Knocker {
  double period_seconds = 0.1;
  Cycle cycle;
  std::vector<double> amplitudes;
  /// Nepers that a knock falls before the next.
  double decay = 3;
  /// Whether the notes start at another phase in every cycle.
  bool incoherent = false;
  /// Standard deviation of a cycle's length, as a share of it.
  double jitter = 0;
  /// Relative speed at each time.
  std::function<double(double)> speed = [](double) { return 1.0; };
};

/// Events on a grid of up to twelve beats, each with one to four notes that its segment can
/// resolve. No fraction of the cycle repeats.
Knocker random_knocker(std::uint64_t seed, double period_seconds, int events);

/// A fixed set of random knockers: 1 to 6 events, in cycles from 20 ms to 1.5 s.
inline constexpr int kKnockers = 120;
Knocker numbered_knocker(int index);

/// At -26 dBFS.
Sound play(const Knocker& knocker, double seconds, std::uint64_t seed = 1);
/// A machine with no clean knock or note: noise through a few resonances, each of which swells at
/// one of three places in the cycle.
Sound breather(std::uint64_t seed, double period_seconds, double seconds);
/// Harmonics of a frequency that may change, at -26 dBFS.
Sound tone(const std::function<double(double)>& frequency_hz, const std::vector<double>& harmonics,
           double seconds);
Sound white_noise(double seconds, std::uint64_t seed, double rms = 0.05);
Sound pink_noise(double seconds, std::uint64_t seed);
Sound with_noise(Sound sound, double snr_db, std::uint64_t seed = 2);
Sound mixed(Sound sound, const Sound& other, double gain = 1, double at_seconds = 0);
/// With `length_seconds` lost in every second.
Sound with_gaps(Sound sound, double length_seconds);
/// With a diffuse echo that dies by 60 dB in `reverberation_seconds`, and is `direct_db` below the
/// sound that comes straight.
Sound in_hall(const Sound& sound, double reverberation_seconds, double direct_db,
              std::uint64_t seed = 1);
Sound joined(Sound first, const Sound& second);

struct Analysis {
  std::vector<Reading> readings;
  Reading summary;
};
Analysis analyse(std::span<const float> sound, const Settings& settings = {},
                 int rate_hz = kRateHz);

double seconds(std::chrono::nanoseconds time);
std::chrono::nanoseconds nanoseconds(double seconds);
double mean(std::span<const double> values);
double standard_deviation(std::span<const double> values);

}  // namespace suavity::test
