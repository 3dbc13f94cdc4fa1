#include "suavity/analysis/window.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace suavity {

void CycleSums::add(const CycleRecord& record, std::int64_t count) {
  const auto weight = static_cast<double>(count);
  const auto add_to = [&](Moments& moments, double value) {
    moments.sum += weight * value;
    moments.sum_of_squares += weight * value * value;
  };
  count_ += count;
  add_to(rhythmic_, record.suavity.rhythmic);
  add_to(tonal_, record.suavity.tonal);
  add_to(harmonic_, record.suavity.harmonic);
  add_to(overall_, record.suavity.overall);
  add_to(period_, record.period_seconds);
  confidence_ += weight * record.confidence;
  for (std::size_t i = 0; i < kCycleRanges; ++i) envelope_[i] += weight * record.envelope[i];
}

Suavity CycleSums::mean_suavity() const {
  const auto mean = [&](const Moments& moments) {
    return std::clamp(moments.sum / static_cast<double>(count_), 0.0, 1.0);
  };
  return radar(mean(rhythmic_), mean(tonal_), mean(harmonic_));
}

Window CycleSums::window() const {
  const auto count = static_cast<double>(count_);
  const auto deviation = [&](const Moments& moments) {
    const double squares = moments.sum_of_squares - moments.sum * moments.sum / count;
    return count > 1 && squares > 1e-13 * moments.sum_of_squares ? std::sqrt(squares / (count - 1))
                                                                 : 0;
  };
  // The notes and pulses were picked from these same cycles, which about doubles the error.
  const auto half_width = [&](const Moments& moments) {
    const double students_t = 1.96 + 2.4 / std::max(count - 1.5, 0.2);
    return std::clamp(2 * students_t * deviation(moments) / std::sqrt(count), 0.002, 1.0);
  };
  return {.suavity = mean_suavity(),
          .spread = {deviation(rhythmic_), deviation(tonal_), deviation(harmonic_),
                     deviation(overall_)},
          .period_seconds = period_.sum / count,
          .period_stddev_seconds = deviation(period_),
          .count = count_,
          .confidence = std::clamp(confidence_ / count, 0.0, 1.0),
          .uncertainty = {half_width(rhythmic_), half_width(tonal_), half_width(harmonic_),
                          half_width(overall_)}};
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
