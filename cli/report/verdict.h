#pragma once

#include <cstddef>
#include <span>

// Is one design's score higher than another's? Every uncertainty here is half the width of a 95 %
// interval.

namespace suavity::cli {

struct TakeScore {
  double score = 0;
  double uncertainty = 0;
};

/// What the takes of one design say together.
struct DesignScore {
  std::size_t takes = 0;
  double mean = 0;
  /// The root mean square of the takes' own uncertainties.
  double take_uncertainty = 0;
  /// The standard deviation from take to take; 0 for a single take.
  double scatter = 0;

  /// Of the mean: by the takes' own uncertainty or by their scatter, whichever gives more.
  double uncertainty() const;
};

/// Needs a take. Each counts alike, however long it is.
DesignScore design_score(std::span<const TakeScore> takes);

/// A smaller difference is not worth more recording.
inline constexpr double kNotableDifference = 0.02;

struct Verdict {
  enum class Answer { kBetter, kWorse, kCannotTell };

  Answer answer = Answer::kCannotTell;
  /// The candidate less the reference.
  double difference = 0;
  double uncertainty = 0;
  /// With kCannotTell: how many takes each design should have in all to show a difference of
  /// `sought` four times in five. 0 if any difference is known to be less than kNotableDifference.
  std::size_t takes_needed = 0;
  double sought = 0;
};

Verdict compare(const DesignScore& candidate, const DesignScore& reference);

}  // namespace suavity::cli
