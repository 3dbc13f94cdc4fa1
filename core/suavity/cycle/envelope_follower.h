#pragma once

// Follows a machine that knocks, as a phase-locked loop does. The mean of the recent cycles' band
// envelopes is the pattern. A matched filter finds where the pattern starts in the next cycle: that
// place is a mark, and a cycle runs from one mark to the next. How far a mark is from where it was
// due corrects the period and its trend.

#include <array>
#include <cstddef>
#include <vector>

#include "suavity/cycle/envelope_search.h"
#include "suavity/cycle/follower.h"
#include "suavity/signal/recent_sound.h"

namespace suavity {

class EnvelopeFollower final : public Follower {
 public:
  explicit EnvelopeFollower(const RecentSound& sound)
      : envelopes_(sound.envelopes()), dropouts_(sound.dropouts()) {}

  /// Follows the sound in which the repetition was found, and appends its cycles. Returns false,
  /// and appends none, if they do not bear it out.
  bool start(const Repetition& repetition, bool ending, std::vector<CycleSpan>& cycles);

  void advance(bool ending, std::vector<CycleSpan>& cycles) override;
  double period() const override { return period_; }
  double doubt() const override;

  /// Whether the period has had a steep trend within the last few cycles.
  bool is_changing_speed() const { return unsettled_cycles_ > 0; }

  /// A share of the mean cycle's variance, and a multiple of what chance would give.
  struct Margin {
    double share;
    double chances;
  };
  /// Whether the mean cycle differs by that much from itself so many samples later.
  bool differs_after(double samples, Margin margin) const;
  /// How many knocks the mean cycle has if they are evenly spaced, otherwise 0.
  int even_knocks() const;

 private:
  static constexpr int kBins = 64;
  using Pattern = std::array<Lanes, kBins>;

  struct Match {
    double mark = 0;
    float correlation = 0;
    /// Too far from where it was due for a change of speed to explain.
    bool jumped = false;
  };

  void learn_pattern(double end);
  float rise_at(int bin) const;
  double strongest_rise() const;
  void rotate_pattern(int bins);
  void rewind(double mark);
  void observe(double mark, double period_before, Pattern& pattern) const;
  Match match(double due, const Pattern& pattern) const;
  bool has_next(double periods) const;
  void step(bool ending, std::vector<CycleSpan>& cycles);
  void miss(double due, bool counts);
  double largest_likely_error() const;
  void correct_period(double error);
  void absorb(const Pattern& pattern);
  void weigh();
  double reach() const;

  const Envelopes& envelopes_;
  const Dropouts& dropouts_;
  double since_ = 0;
  /// The mean pattern, and twice over with each band weighted by how reliable it is.
  Pattern mean_{};
  std::array<Lanes, 2 * kBins> weighted_{};
  /// The variance of single cycles about the mean.
  Lanes residual_{};
  /// Beside a neighbour, each band counts by its share of the machine's own power as well, and a
  /// higher floor under the logarithm hides the quiet knocks between the loud ones.
  Lanes emphasis_ = all_lanes(1);
  bool masks_neighbour_ = false;
  Lanes weights_{};
  float mean_energy_ = 0;
  int absorbed_ = 0;

  double period_ = 0;
  /// The period's change from one cycle to the next, and the RMS error in foreseeing a mark.
  double trend_ = 0;
  double scatter_ = 0;
  double last_mark_ = 0;
  bool last_mark_seen_ = false;
  float usual_correlation_ = 0;
  float least_correlation_ = 0;
  /// Cycles that did not match, less one for each that has since.
  double misses_ = 0;
  int hits_ = 0;
  int unsettled_cycles_ = 0;
};

}  // namespace suavity
