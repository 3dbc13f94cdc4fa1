#include "suavity/synth/synthesiser.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <random>
#include <utility>

#include "suavity/signal/samples.h"
#include "suavity/support/require.h"

namespace suavity {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;
constexpr double kRms = 0.05;
/// A knock falls to e^-3 of its amplitude by the time of the next.
constexpr double kDecay = 3;

using Phasor = std::complex<double>;

/// Multiplies without the checks for infinity that make std::complex's operator slow.
Phasor times(Phasor a, Phasor b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

/// Nearly Gaussian, of variance 1. The standard's distributions differ between libraries.
double gaussian(std::mt19937_64& random) {
  const std::uint64_t bits = random();
  const std::uint64_t sum =
      (bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF) + (bits >> 48);
  return (static_cast<double>(sum) - 2 * 65535.0) * (std::numbers::sqrt3 / 65536);
}

double share_until_next(const Machine& machine, std::size_t event) {
  const double next = event + 1 < machine.events.size() ? machine.events[event + 1].chord.pulse
                                                        : machine.events[0].chord.pulse + 1;
  return next - machine.events[event].chord.pulse;
}

double mean_power(const Machine& machine) {
  double power = 0;
  for (std::size_t i = 0; i < machine.events.size(); ++i) {
    const MachineEvent& event = machine.events[i];
    require_range("an event's pulse", event.chord.pulse, 0, 1 - 1e-9);
    require_range("the share of the cycle until the next event", share_until_next(machine, i), 1e-3,
                  1);
    for (const double note_hz : event.chord.notes_hz)
      require_range("a note", note_hz, 1, 1e5, "Hz");
    power += event.amplitude * event.amplitude / 2 *
             static_cast<double>(event.chord.notes_hz.size()) * share_until_next(machine, i) /
             (2 * kDecay);
  }
  for (const double amplitude : machine.harmonics) power += amplitude * amplitude / 2;
  require_range("a machine's power", power, 1e-12, 1e12);
  return power;
}

}  // namespace

class Synthesiser::Player {
 public:
  Player(const Machine& machine, int sample_rate_hz, std::uint64_t seed)
      : machine_(machine),
        rate_hz_(sample_rate_hz),
        gain_(kRms / std::sqrt(mean_power(machine))),
        random_(seed) {
    require_range("the sample rate", sample_rate_hz, kMinSampleRateHz, kMaxSampleRateHz, "Hz");
    require_range("a machine's period", machine.period_seconds, 2e-4, 60, "s");
    retune();
  }

  void set_controls(const MachineControls& controls) {
    require_range("speed", controls.speed, 0, 10);
    require_range("jitter", controls.jitter, 0, 0.2);
    require_range("noise", controls.noise, 0, 100);
    require_range("fault", controls.fault, 0, 1);
    controls_ = controls;
    retune();
  }

  float next() {
    double sample = controls_.noise > 0 ? kRms * controls_.noise * gaussian(random_) : 0;
    if (step_ > 0) {
      while (next_event_ < machine_.events.size() &&
             machine_.events[next_event_].chord.pulse <= phase_) {
        strike(next_event_++);
      }
      sample += gain_ * (ringing() + tone()) + leak();
      advance();
    }
    return static_cast<float>(sample);
  }

 private:
  struct Resonance {
    Phasor state;
    Phasor turn;
  };

  void retune() {
    step_ = controls_.speed / (machine_.period_seconds * stretch_ * rate_hz_);
    shaft_turn_ = std::polar(1.0, kTurn * step_);
  }

  void strike(std::size_t index) {
    const MachineEvent& event = machine_.events[index];
    const double late_samples = std::min((phase_ - event.chord.pulse) / step_, 1.0);
    const double decay = std::exp(-kDecay * step_ / share_until_next(machine_, index));
    resonances_.clear();
    for (const double note_hz : event.chord.notes_hz) {
      if (2 * note_hz >= rate_hz_) continue;
      const double angle = kTurn * note_hz / rate_hz_;
      resonances_.push_back(
          {event.amplitude * std::polar(1.0, angle * late_samples), std::polar(decay, angle)});
    }
  }

  double ringing() {
    double sum = 0;
    for (Resonance& resonance : resonances_) {
      sum += resonance.state.imag();
      resonance.state = times(resonance.state, resonance.turn);
    }
    return sum;
  }

  double tone() {
    double sum = 0;
    double turns_a_sample = step_;
    Phasor harmonic = shaft_;
    for (const double amplitude : machine_.harmonics) {
      if (turns_a_sample < 0.5) sum += amplitude * harmonic.imag();
      harmonic = times(harmonic, shaft_);
      turns_a_sample += step_;
    }
    shaft_ = times(shaft_, shaft_turn_);
    return sum;
  }

  /// Differenced noise, which is strongest at the top of the spectrum.
  double leak() {
    if (controls_.fault == 0 || phase_ < 0.5) return 0;
    const double before = std::exchange(hiss_, gaussian(random_));
    return 2 * kRms * controls_.fault * (hiss_ - before);
  }

  void advance() {
    phase_ += step_;
    if (phase_ < 1) return;
    while (next_event_ < machine_.events.size()) strike(next_event_++);
    phase_ -= std::floor(phase_);
    next_event_ = 0;
    shaft_ = std::polar(1.0, kTurn * phase_);
    if (controls_.jitter > 0 || stretch_ != 1) {
      stretch_ = 1 + controls_.jitter * gaussian(random_);
      retune();
    }
  }

  Machine machine_;
  MachineControls controls_;
  double rate_hz_;
  double gain_;
  std::mt19937_64 random_;
  /// The place in the cycle, its change a sample, and this cycle's length over the period.
  double phase_ = 0;
  double step_ = 0;
  double stretch_ = 1;
  Phasor shaft_ = 1;
  Phasor shaft_turn_ = 1;
  std::size_t next_event_ = 0;
  BoundedVector<Resonance, kMaxNotes> resonances_;
  double hiss_ = 0;
};

Synthesiser::Synthesiser(const Machine& machine, int sample_rate_hz, std::uint64_t seed)
    : player_(std::make_unique<Player>(machine, sample_rate_hz, seed)) {}
Synthesiser::Synthesiser(Synthesiser&&) noexcept = default;
Synthesiser& Synthesiser::operator=(Synthesiser&&) noexcept = default;
Synthesiser::~Synthesiser() = default;

void Synthesiser::set_controls(const MachineControls& controls) { player_->set_controls(controls); }

void Synthesiser::render(std::span<float> samples) {
  for (float& sample : samples) sample = player_->next();
}

}  // namespace suavity
