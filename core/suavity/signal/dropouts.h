#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "suavity/signal/rate.h"

namespace suavity {

/// The latest stretches of lost sound that were too long to bridge. They read as silence, but say
/// nothing about the machine.
class Dropouts {
 public:
  /// Notes a block of which nothing arrived. Call in the order of the sound.
  void note(double from, double to) {
    if (count_ > 0 && from - kLead <= latest(0).to) {
      spans_[(count_ - 1) % spans_.size()].to = to + kTail;
    } else {
      spans_[count_++ % spans_.size()] = {from - kLead, to + kTail};
    }
  }

  /// Calls `visit(from, to)` for each lost part of a stretch, the latest first.
  template <typename Visitor>
  void within(double from, double to, const Visitor& visit) const {
    for (std::size_t age = 0; age < std::min(count_, spans_.size()); ++age) {
      const Span& span = latest(age);
      if (span.to <= from) break;
      if (span.from < to) visit(std::max(from, span.from), std::min(to, span.to));
    }
  }

  /// The share of a stretch that was lost.
  double share(double from, double to) const {
    double lost = 0;
    within(from, to, [&](double first, double last) { lost += last - first; });
    return lost / (to - from);
  }

 private:
  /// The blocks on either side are partly lost too, and the resampler delays them all.
  static constexpr double kLead = samples_in(0.012);
  static constexpr double kTail = samples_in(0.035);

  struct Span {
    double from;
    double to;
  };
  const Span& latest(std::size_t age) const { return spans_[(count_ - 1 - age) % spans_.size()]; }

  std::array<Span, 64> spans_{};
  std::size_t count_ = 0;
};

}  // namespace suavity
