#include "tests/core/test_machines.h"

#include <fftw3.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <complex>
#include <numbers>
#include <numeric>
#include <random>
#include <utility>

namespace suavity::test {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;
constexpr double kRms = 0.05;

std::size_t samples(double seconds) { return static_cast<std::size_t>(seconds * kRateHz); }

double rms_of(const Sound& sound) {
  const double energy = std::inner_product(sound.begin(), sound.end(), sound.begin(), 0.0);
  return std::sqrt(energy / static_cast<double>(sound.size()));
}

Sound normalised(Sound sound) {
  const auto gain = static_cast<float>(kRms / rms_of(sound));
  for (float& sample : sound) sample *= gain;
  return sound;
}

void ring(Sound& sound, double from, double to, double note_hz, double amplitude, double decay,
          double phase) {
  const auto first = static_cast<std::size_t>(std::ceil(from * kRateHz));
  const double turn = kTurn * note_hz / kRateHz;
  const std::complex<double> step = std::polar(std::exp(-decay / ((to - from) * kRateHz)), turn);
  std::complex<double> state =
      std::polar(amplitude, phase + turn * (static_cast<double>(first) - from * kRateHz));
  for (std::size_t i = first; i < std::min(samples(to) + 1, sound.size()); ++i, state *= step) {
    sound[i] += static_cast<float>(state.imag());
  }
}

using Transform = std::vector<std::complex<float>>;

Transform transformed(Sound sound, std::size_t size) {
  sound.resize(size);
  Transform bins(size / 2 + 1);
  fftwf_plan plan =
      fftwf_plan_dft_r2c_1d(static_cast<int>(size), sound.data(),
                            reinterpret_cast<fftwf_complex*>(bins.data()), FFTW_ESTIMATE);
  fftwf_execute(plan);
  fftwf_destroy_plan(plan);
  return bins;
}

/// As long as the sound, and not to scale.
Sound convolved(const Sound& sound, const Sound& response) {
  const std::size_t size = std::bit_ceil(sound.size() + response.size());
  Transform bins = transformed(sound, size);
  std::ranges::transform(bins, transformed(response, size), bins.begin(), std::multiplies{});
  Sound result(size);
  fftwf_plan plan =
      fftwf_plan_dft_c2r_1d(static_cast<int>(size), reinterpret_cast<fftwf_complex*>(bins.data()),
                            result.data(), FFTW_ESTIMATE);
  fftwf_execute(plan);
  fftwf_destroy_plan(plan);
  result.resize(sound.size());
  return result;
}

}  // namespace

Knocker random_knocker(std::uint64_t seed, double period_seconds, int events) {
  std::mt19937_64 random(seed);
  const auto whole = [&](int low, int high) {
    return low + static_cast<int>(random() % (high - low + 1));
  };
  Knocker knocker;
  knocker.period_seconds = period_seconds;
  knocker.decay = whole(20, 50) / 10.0;
  knocker.incoherent = whole(0, 1) == 1;

  // Segments are at least 3 ms long.
  // Grids of 7, 9, 10 and 11 have beats on the very border of a coarser grid's tolerance.
  constexpr std::array kGrids{1, 2, 3, 4, 5, 6, 8, 12};
  int beats = 0;
  while (beats < events || beats > period_seconds / 0.003) beats = kGrids[whole(0, 7)];
  std::vector<int> places(beats);
  std::iota(places.begin(), places.end(), 0);
  for (int i = beats - 1; i > 1; --i) std::swap(places[i], places[whole(1, i)]);
  places.resize(events);
  std::ranges::sort(places);
  places.push_back(beats);

  // All notes lie on one equal-tempered scale, so none is near the border between two steps.
  const double base_hz = whole(80, 160);
  knocker.cycle.tonal_centre_hz = 1e9;
  for (int event = 0; event < events; ++event) {
    const double segment = period_seconds * (places[event + 1] - places[event]) / beats;
    const double apart_hz = 6 / segment;
    Chord chord{static_cast<double>(places[event]) / beats, {}};
    double least_hz = std::max(base_hz, apart_hz);
    for (int notes = whole(1, 4); notes > 0; --notes) {
      const double step = std::ceil(12 * std::log2(least_hz / base_hz)) +
                          whole(0, chord.notes_hz.empty() && least_hz < 600 ? 24 : 9);
      const double note_hz = base_hz * std::exp2(step / 12);
      if (note_hz > 7000) break;
      chord.notes_hz.push_back(note_hz);
      least_hz = std::max(note_hz + apart_hz, note_hz * 1.1);
    }
    knocker.cycle.tonal_centre_hz = std::min(knocker.cycle.tonal_centre_hz, chord.notes_hz[0]);
    knocker.cycle.chords.push_back(chord);
    const double strength = event == 0 ? 1 : whole(40, 75) / 100.0;
    knocker.amplitudes.push_back(strength / std::sqrt(chord.notes_hz.size()));
  }
  return knocker;
}

Knocker numbered_knocker(int index) {
  const int step = index / 6;
  return random_knocker(1000 + index, 0.02 * std::pow(75, step / 19.0), 1 + index % 6);
}

Sound play(const Knocker& knocker, double seconds, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::uniform_real_distribution<double> angle(0, kTurn);
  std::normal_distribution<double> gaussian;
  Sound sound(samples(seconds));
  const auto& chords = knocker.cycle.chords;
  for (double start = 0; start < seconds;) {
    const double nominal = knocker.period_seconds;
    const double length = nominal / knocker.speed(start + nominal / knocker.speed(start) / 2) *
                          (1 + knocker.jitter * gaussian(random));
    for (std::size_t i = 0; i < chords.size(); ++i) {
      const double next = i + 1 < chords.size() ? chords[i + 1].pulse : 1 + chords[0].pulse;
      for (const double note_hz : chords[i].notes_hz) {
        ring(sound, start + chords[i].pulse * length, start + next * length, note_hz,
             knocker.amplitudes[i], knocker.decay, knocker.incoherent ? angle(random) : 0);
      }
    }
    start += length;
  }
  return normalised(sound);
}

Sound breather(std::uint64_t seed, double period_seconds, double seconds) {
  std::mt19937_64 random(seed);
  const auto between = [&](double low, double high) {
    return low + (high - low) * static_cast<double>(random() % 1000) / 1000;
  };
  const std::array starts{0.0, between(0.15, 0.35), between(0.5, 0.8)};
  Sound sound = white_noise(seconds, seed, 0.01);
  for (int resonance = 0; resonance < 6; ++resonance) {
    const double turn = kTurn * 200 * std::exp2(0.8 * (resonance + between(0, 0.6))) / kRateHz;
    const std::complex<double> step = std::polar(1 - turn / between(15, 60), turn);
    const double swell = between(1.5, 4);
    const Sound noise =
        white_noise(seconds, 10 * seed + resonance + 100, 0.1 * std::sqrt(1 - std::abs(step)));
    std::complex<double> state;
    for (std::size_t i = 0; i < sound.size(); ++i) {
      const double turns =
          static_cast<double>(i) / kRateHz / period_seconds - starts[resonance % 3];
      const double since = turns - std::floor(turns);
      state = state * step +
              noise[i] * (1 + swell * std::clamp(std::min(25 * since, 1 - 2 * since), 0.0, 1.0));
      sound[i] += static_cast<float>(state.imag());
    }
  }
  return normalised(sound);
}

Sound tone(const std::function<double(double)>& frequency_hz, const std::vector<double>& harmonics,
           double seconds) {
  Sound sound(samples(seconds));
  double phase = 0;
  for (std::size_t i = 0; i < sound.size(); ++i) {
    for (std::size_t h = 0; h < harmonics.size(); ++h) {
      sound[i] += static_cast<float>(harmonics[h] * std::sin(static_cast<double>(h + 1) * phase));
    }
    phase += kTurn * frequency_hz(static_cast<double>(i) / kRateHz) / kRateHz;
  }
  return normalised(sound);
}

Sound white_noise(double seconds, std::uint64_t seed, double rms) {
  std::mt19937_64 random(seed);
  Sound sound(samples(seconds));
  for (float& sample : sound) {
    // The sum of four uniform numbers is Gaussian enough, and quick.
    const std::uint64_t bits = random();
    double sum = 0;
    for (int part = 0; part < 4; ++part) sum += static_cast<std::int16_t>(bits >> 16 * part) + 0.5;
    sample = static_cast<float>(rms * sum * std::numbers::sqrt3 / 65536);
  }
  return sound;
}

Sound pink_noise(double seconds, std::uint64_t seed) {
  // Low-pass filters two octaves apart, each half as strong, sum to 3 dB an octave.
  Sound sound = white_noise(seconds, seed);
  std::array<float, 6> states{};
  for (float& sample : sound) {
    const float white = std::exchange(sample, 0);
    float corner = 0.9F;
    float gain = 1;
    for (float& state : states) {
      state += corner * (white - state);
      sample += gain * state;
      corner /= 4;
      gain *= 2;
    }
  }
  return normalised(sound);
}

Sound with_noise(Sound sound, double snr_db, std::uint64_t seed) {
  const Sound noise = white_noise(static_cast<double>(sound.size()) / kRateHz + 0.01, seed,
                                  rms_of(sound) * std::pow(10.0, -snr_db / 20));
  return mixed(std::move(sound), noise);
}

Sound mixed(Sound sound, const Sound& other, double gain, double at_seconds) {
  const std::size_t offset = samples(at_seconds);
  for (std::size_t i = 0; i < other.size() && offset + i < sound.size(); ++i) {
    sound[offset + i] += static_cast<float>(gain) * other[i];
  }
  return sound;
}

Sound with_gaps(Sound sound, double length_seconds) {
  for (std::size_t at = kRateHz / 2; at + samples(length_seconds) < sound.size(); at += kRateHz) {
    std::fill_n(&sound[at], samples(length_seconds), NAN);
  }
  return sound;
}

Sound in_hall(const Sound& sound, double reverberation_seconds, double direct_db,
              std::uint64_t seed) {
  // The first reflection comes after 10 ms.
  Sound response = white_noise(reverberation_seconds, seed);
  const auto length = static_cast<double>(response.size());
  for (std::size_t i = 0; i < response.size(); ++i) {
    response[i] *= i < samples(0.01) ? 0 : std::pow(1e-3, static_cast<double>(i) / length);
  }
  response[0] =
      static_cast<float>(rms_of(response) * std::sqrt(length) * std::pow(10, direct_db / 20));
  return normalised(convolved(sound, response));
}

Sound joined(Sound first, const Sound& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

Analysis analyse(std::span<const float> sound, const Settings& settings, int rate_hz) {
  Analysis analysis;
  Analyser analyser(settings, rate_hz,
                    [&](const Reading& reading) { analysis.readings.push_back(reading); });
  analyser.push(sound);
  analyser.finish();
  analysis.summary = analyser.summary();
  return analysis;
}

double seconds(std::chrono::nanoseconds time) { return static_cast<double>(time.count()) / 1e9; }

std::chrono::nanoseconds nanoseconds(double seconds) {
  return std::chrono::nanoseconds(std::llround(seconds * 1e9));
}

double mean(std::span<const double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

double standard_deviation(std::span<const double> values) {
  const double centre = mean(values);
  double squares = 0;
  for (const double value : values) squares += (value - centre) * (value - centre);
  return std::sqrt(squares / static_cast<double>(values.size() - 1));
}

}  // namespace suavity::test
