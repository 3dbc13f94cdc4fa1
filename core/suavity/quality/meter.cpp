#include "suavity/quality/meter.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

namespace suavity {
namespace {

constexpr double kPi = std::numbers::pi;

/// The loudness method counts on the skirts of such filters: a tone is 20 dB down in the next band.
constexpr int kOrder = 3;
constexpr int kBandAt1kHz = 16;
/// A recording starts in mid-sound. Unless faded in, that is a click in every band.
constexpr double kFadeSeconds = 0.025;

BandEdges third_octave(int band) {
  const auto hz = [](double place) { return 1000 * std::pow(10.0, (place - kBandAt1kHz) / 10); };
  return {hz(band - 0.5), hz(band + 0.5)};
}

/// The A-weighting's poles.
constexpr std::array kHighPassHz = {20.599, 20.599, 107.653, 737.862};
constexpr double kLowPassHz = 12194.2;

/// What undoes the bilinear transform's error in the high-pass filters, which shows at low rates.
double unwarping_gain(double hz, int sample_rate_hz) {
  if (hz == 0) return 1;
  const double warped_hz = std::tan(kPi * hz / sample_rate_hz) * sample_rate_hz / kPi;
  double gain = 1;
  for (const double pole_hz : kHighPassHz) {
    gain *= std::hypot(1, pole_hz / warped_hz) / std::hypot(1, pole_hz / hz);
  }
  return gain;
}

/// Two first-order high-pass filters in one section.
Biquad high_pass(double first_hz, double second_hz, int sample_rate_hz) {
  const auto pole = [&](double hz) {
    const double corner = kPi * hz / sample_rate_hz;
    return (1 - corner) / (1 + corner);
  };
  const double p = pole(first_hz);
  const double q = pole(second_hz);
  const double gain = (1 + p) * (1 + q) / 4;
  return {.b0 = gain, .b1 = -2 * gain, .b2 = gain, .a1 = -(p + q), .a2 = p * q};
}

}  // namespace

// The curve's double pole at 12.2 kHz lies near or past half of common rates, where the bilinear
// transform is several decibels out. So that part is an FIR filter, made by frequency sampling.
AWeighting::AWeighting(int sample_rate_hz)
    : high_pass_{high_pass(kHighPassHz[0], kHighPassHz[1], sample_rate_hz),
                 high_pass(kHighPassHz[2], kHighPassHz[3], sample_rate_hz)},
      taps_(2 * std::max(12, sample_rate_hz / 8000) + 1),
      history_(2 * taps_.size()) {
  constexpr double kUnityAt1kHz = 1.25890;
  const int half = static_cast<int>(taps_.size()) / 2;
  const double count = 2 * half + 1;
  for (int bin = -half; bin <= half; ++bin) {
    const double cycles_a_sample = bin / count;
    const double hz = cycles_a_sample * sample_rate_hz;
    const double ratio = hz / kLowPassHz;
    const double gain = kUnityAt1kHz * unwarping_gain(hz, sample_rate_hz) / (1 + ratio * ratio);
    for (int tap = -half; tap <= half; ++tap) {
      taps_[tap + half] += gain * std::cos(2 * kPi * cycles_a_sample * tap) / count;
    }
  }
}

double AWeighting::next(double sample) {
  for (Biquad& section : high_pass_) sample = section.next(sample);
  newest_ = (newest_ == 0 ? taps_.size() : newest_) - 1;
  history_[newest_] = history_[newest_ + taps_.size()] = sample;
  return std::inner_product(taps_.begin(), taps_.end(), &history_[newest_], 0.0);
}

void AWeighting::flush() { std::ranges::for_each(high_pass_, &Biquad::flush); }

QualityMeter::Energy& QualityMeter::Energy::operator+=(const Energy& other) {
  for (std::size_t band = 0; band < bands.size(); ++band) bands[band] += other.bands[band];
  a_weighted += other.a_weighted;
  duration += other.duration;
  return *this;
}

QualityMeter::QualityMeter(int sample_rate_hz, double calibration_db_spl)
    : calibration_db_spl_(calibration_db_spl),
      fade_samples_(static_cast<std::uint64_t>(kFadeSeconds * sample_rate_hz)),
      a_weighting_(sample_rate_hz) {
  for (int band = 0; std::cmp_less(band, kLoudnessBands); ++band) {
    if (third_octave(band).low_hz >= 0.49 * sample_rate_hz) break;
    const std::vector<Biquad> sections = band_pass(third_octave(band), kOrder, sample_rate_hz);
    sections_.insert(sections_.end(), sections.begin(), sections.end());
  }
}

/// Also takes out the DC offset, which the fade would turn into a thump.
double QualityMeter::faded_in(double sample) {
  double gain = 1;
  if (++received_ < fade_samples_) {
    const auto count = static_cast<double>(received_);
    offset_ += (sample - offset_) / count;
    gain = 0.5 - 0.5 * std::cos(kPi * count / static_cast<double>(fade_samples_));
  }
  interval_.duration += gain * gain;
  return gain * (sample - offset_);
}

void QualityMeter::push(std::span<const float> samples) {
  for (const float raw : samples) {
    if (!std::isfinite(raw)) continue;
    const double sample = faded_in(raw);
    const double weighted = a_weighting_.next(sample);
    interval_.a_weighted += weighted * weighted;
    for (std::size_t band = 0; band < sections_.size() / kOrder; ++band) {
      double value = sample;
      for (std::size_t i = 0; i < kOrder; ++i) value = sections_[band * kOrder + i].next(value);
      interval_.bands[band] += value * value;
    }
    if (received_ % Biquad::kFlushInterval == 0) {
      a_weighting_.flush();
      std::ranges::for_each(sections_, &Biquad::flush);
    }
  }
}

std::optional<SoundQuality> QualityMeter::take_interval() {
  earlier_ += interval_;
  return quality_of(std::exchange(interval_, {}));
}

std::optional<SoundQuality> QualityMeter::whole() const {
  Energy energy = earlier_;
  return quality_of(energy += interval_);
}

std::optional<SoundQuality> QualityMeter::quality_of(const Energy& energy) const {
  if (energy.duration <= 0) return std::nullopt;
  const auto level_db = [&](double sum) {
    constexpr double kFloor = 1e-15;  // −150 dBFS, as for every level of digital silence.
    return 10 * std::log10(std::max(sum / energy.duration, kFloor)) + calibration_db_spl_;
  };
  ThirdOctaveLevels levels_db{};
  std::ranges::transform(energy.bands, levels_db.begin(), level_db);
  const SpecificLoudness pattern = specific_loudness(levels_db);
  return SoundQuality{level_db(energy.a_weighted), loudness_sone(pattern), sharpness_acum(pattern)};
}

}  // namespace suavity
