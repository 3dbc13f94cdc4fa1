#include "suavity/analysis/window.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace suavity {
namespace {

/// What takes the place of Student's t for the errors in the weights. They are fitted so that 95 %
/// of short recordings hold the mean of many: see docs/accuracy.md.
constexpr Suavity kSensitivity{.rhythmic = 3.2, .tonal = 2.3, .harmonic = 2, .overall = 2};
/// A weight is between 0 and 1, so its error stops growing as the cycles get few.
constexpr double kWeightsAtFirst = 2;
/// The mean error on clean machines, all of whose cycles score alike.
constexpr double kLeastUncertainty = 0.002;

/// The two-sided 95 % point, to within 1 % from one degree of freedom up.
double students_t(double freedom) {
  const double inverse = 1 / std::max(freedom, 1.0);
  return 1.96 + inverse * (2.45 + inverse * (1.0 + inverse * 7.3));
}

}  // namespace

void CycleSums::add(const CycleRecord& record, std::int64_t count) {
  const auto weight = static_cast<double>(count);
  const auto add_to = [&](Moments& moments, double value, double variance) {
    moments.sum += weight * value;
    moments.sum_of_squares += weight * value * value;
    moments.sum_within += weight * variance;
  };
  count_ += count;
  evidence_ += weight * record.evidence;
  independent_ += weight * record.independence;
  add_to(rhythmic_, record.suavity.rhythmic, record.variance.rhythmic);
  add_to(tonal_, record.suavity.tonal, record.variance.tonal);
  add_to(harmonic_, record.suavity.harmonic, record.variance.harmonic);
  add_to(overall_, record.suavity.overall, record.variance.overall);
  add_to(period_, record.period_seconds, 0);
  confidence_ += weight * record.confidence;
  for (std::size_t i = 0; i < kCycleRanges; ++i) envelope_[i] += weight * record.envelope[i];
}

Suavity CycleSums::mean_suavity() const {
  const auto mean = [&](const Moments& moments) {
    return std::clamp(moments.sum / static_cast<double>(count_), 0.0, 1.0);
  };
  return radar(mean(rhythmic_), mean(tonal_), mean(harmonic_));
}

double CycleSums::variance(const Moments& moments) const {
  const auto count = static_cast<double>(count_);
  const double squares = moments.sum_of_squares - moments.sum * moments.sum / count;
  // Less than this is the rounding of the sums.
  return count > 1 && squares > 1e-13 * moments.sum_of_squares ? squares / (count - 1) : 0;
}

/// The cycles are a sample, with Student's interval. Their notes and pulses were weighed by a
/// sample too, and the more the draws of a cycle differ, the more an error in the weights matters.
double CycleSums::uncertainty(const Moments& moments, double sensitivity) const {
  const double sampling =
      students_t(independent_ - 1) * std::sqrt(variance(moments) / independent_);
  const auto count = static_cast<double>(count_);
  const double within = std::max(0.0, moments.sum_within / count);
  const double evidence = std::max(independent_, evidence_ / count);
  const double weighing = sensitivity * std::sqrt(within / (evidence + kWeightsAtFirst));
  return std::clamp(std::hypot(sampling, weighing), kLeastUncertainty, 1.0);
}

Window CycleSums::window() const {
  const auto count = static_cast<double>(count_);
  const auto deviation = [&](const Moments& moments) { return std::sqrt(variance(moments)); };
  return {.suavity = mean_suavity(),
          .spread = {deviation(rhythmic_), deviation(tonal_), deviation(harmonic_),
                     deviation(overall_)},
          .period_seconds = period_.sum / count,
          .period_stddev_seconds = deviation(period_),
          .count = count_,
          .confidence = std::clamp(confidence_ / count, 0.0, 1.0),
          .uncertainty = {uncertainty(rhythmic_, kSensitivity.rhythmic),
                          uncertainty(tonal_, kSensitivity.tonal),
                          uncertainty(harmonic_, kSensitivity.harmonic),
                          uncertainty(overall_, kSensitivity.overall)}};
}

std::array<float, kCycleRanges> CycleSums::envelope_db() const {
  std::array<float, kCycleRanges> result{};
  std::ranges::transform(envelope_, result.begin(), [&](double sum) {
    const double mean = std::max(sum / static_cast<double>(count_), 1e-30);
    return std::max(static_cast<float>(10 * std::log10(mean)), kSignatureFloorDb);
  });
  return result;
}

void SlidingWindow::add(const CycleRecord& record, int repeats) {
  since_reading_.add(record, repeats);
  for (int i = 0; i < repeats; ++i) {
    if (latest_.count() == std::ssize(records_)) latest_.add(records_[next_], -1);
    records_[next_] = record;
    latest_.add(record, 1);
    this_lap_.add(record, 1);
    if (++next_ == records_.size()) {
      next_ = 0;
      latest_ = std::exchange(this_lap_, {});
    }
  }
}

void SlidingWindow::clear() {
  next_ = 0;
  latest_ = this_lap_ = since_reading_ = {};
}

void Vote::add(double frequency_hz, int count) {
  if (std::abs(frequency_hz - winner_hz_) < 0.03 * frequency_hz) {
    winner_hz_ += (frequency_hz - winner_hz_) * count / (lead_ + count);
    lead_ = std::min(lead_ + count, memory_);
  } else if ((lead_ -= count) < 0) {
    winner_hz_ = frequency_hz;
    lead_ = std::min(-lead_, memory_);
  }
}

}  // namespace suavity
