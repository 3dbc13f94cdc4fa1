// A difference counts only if it passes two tests. It must exceed what the takes' own uncertainty
// allows, and it must pass Welch's t-test on the takes, whose scatter also holds what no single
// recording can show: the microphone's place, the load, the day.

#include "cli/report/verdict.h"

#include <algorithm>
#include <cmath>

namespace suavity::cli {
namespace {

/// A 95 % interval's half width in standard deviations.
constexpr double kNormal95 = 1.96;
/// A true difference shows four times in five if it is this many uncertainties.
constexpr double kMarginToShow = (kNormal95 + 0.84) / kNormal95;
/// A score does not resolve less, however exactly the sound repeats.
constexpr double kSmallestDifference = 0.01;

/// Student's t for a 95 % interval: within 2 % at whole degrees of freedom.
double students_t(double degrees) { return kNormal95 + 2.4 / std::max(degrees - 1, 0.223); }

double welch_uncertainty(const DesignScore& a, const DesignScore& b) {
  const auto takes_a = static_cast<double>(a.takes);
  const auto takes_b = static_cast<double>(b.takes);
  if (a.scatter == 0 && b.scatter == 0) return 0;
  // A single take is taken to scatter as the other design's do.
  if (a.takes == 1 || b.takes == 1) {
    return students_t(takes_a + takes_b - 2) * std::max(a.scatter, b.scatter) *
           std::sqrt(1 / takes_a + 1 / takes_b);
  }
  const double variance_a = a.scatter * a.scatter / takes_a;
  const double variance_b = b.scatter * b.scatter / takes_b;
  const double variance = variance_a + variance_b;
  const double degrees =
      variance * variance /
      (variance_a * variance_a / (takes_a - 1) + variance_b * variance_b / (takes_b - 1));
  return students_t(degrees) * std::sqrt(variance);
}

double own_uncertainty(const DesignScore& design) {
  return design.take_uncertainty / std::sqrt(static_cast<double>(design.takes));
}

double difference_uncertainty(const DesignScore& a, const DesignScore& b) {
  return std::max(std::hypot(own_uncertainty(a), own_uncertainty(b)), welch_uncertainty(a, b));
}

/// The design as it would be with at least `takes` like those that it has.
DesignScore with_takes(DesignScore design, std::size_t takes, const DesignScore& other) {
  if (design.takes == 1) design.scatter = other.scatter;
  design.scatter = std::max(design.scatter, design.take_uncertainty / kNormal95);
  design.takes = std::max(design.takes, takes);
  return design;
}

}  // namespace

double DesignScore::uncertainty() const {
  const auto count = static_cast<double>(takes);
  return std::max(own_uncertainty(*this), students_t(count - 1) * scatter / std::sqrt(count));
}

DesignScore design_score(std::span<const TakeScore> takes) {
  const auto count = static_cast<double>(takes.size());
  DesignScore design{.takes = takes.size()};
  for (const TakeScore& take : takes) design.mean += take.score / count;
  double own_squares = 0;
  double squares = 0;
  for (const TakeScore& take : takes) {
    own_squares += take.uncertainty * take.uncertainty;
    squares += (take.score - design.mean) * (take.score - design.mean);
  }
  design.take_uncertainty = std::sqrt(own_squares / count);
  if (count > 1) design.scatter = std::sqrt(squares / (count - 1));
  return design;
}

Verdict compare(const DesignScore& candidate, const DesignScore& reference) {
  Verdict verdict{
      .difference = candidate.mean - reference.mean,
      .uncertainty = std::max(difference_uncertainty(candidate, reference), kSmallestDifference)};
  const double size = std::abs(verdict.difference);
  if (size > verdict.uncertainty) {
    verdict.answer = verdict.difference > 0 ? Verdict::Answer::kBetter : Verdict::Answer::kWorse;
  } else if (size + verdict.uncertainty > kNotableDifference) {
    verdict.sought = std::max(size, kNotableDifference);
    std::size_t& takes = verdict.takes_needed = std::min(candidate.takes, reference.takes) + 1;
    while (kMarginToShow * difference_uncertainty(with_takes(candidate, takes, reference),
                                                  with_takes(reference, takes, candidate)) >
           verdict.sought) {
      ++takes;
    }
  }
  return verdict;
}

}  // namespace suavity::cli
