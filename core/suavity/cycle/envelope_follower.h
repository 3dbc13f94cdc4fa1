#pragma once

#include <array>
#include <cstddef>

#include "suavity/cycle/envelope_search.h"
#include "suavity/cycle/follower.h"
#include "suavity/signal/envelopes.h"

namespace suavity {

/// Follows a machine by matching each cycle's band envelopes to their running mean. The places
/// where the pattern starts are its marks, and a cycle runs from one mark to the next.
class EnvelopeFollower final : public Follower {
 public:
  explicit EnvelopeFollower(const Envelopes& envelopes) : envelopes_(envelopes) {}

  /// Follows the sound in which the repetition was found, and appends its cycles. Returns false,
  /// and appends none, if they do not bear it out.
  bool start(const Repetition& repetition, bool ending, std::vector<CycleSpan>& cycles);

  void advance(bool ending, std::vector<CycleSpan>& cycles) override;
  double period() const override { return period_; }
  double doubt() const override;

  /// A share of the mean cycle's variance, and a multiple of what chance would give.
  struct Margin {
    double share;
    double chances;
  };
  /// Whether the mean cycle differs by that much from itself so many samples later.
  bool differs_after(double samples, Margin margin) const;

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
  double strongest_rise() const;
  void rotate_pattern(int bins);
  void rewind(double mark);
  void observe(double mark, double period_before, Pattern& pattern) const;
  Match match(double due, const Pattern& pattern) const;
  void step(std::vector<CycleSpan>& cycles);
  void absorb(const Pattern& pattern);
  void weigh();
  double reach() const;

  const Envelopes& envelopes_;
  double since_ = 0;
  /// The mean pattern, and twice over with each band weighted by how reliable it is.
  Pattern mean_{};
  std::array<Lanes, 2 * kBins> weighted_{};
  Lanes residual_{};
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
  double misses_ = 0;
  int hits_ = 0;
};

}  // namespace suavity
