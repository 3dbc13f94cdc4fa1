#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "suavity/cycle/period_range.h"
#include "suavity/signal/envelopes.h"

namespace suavity {

/// A period at which the band envelopes repeat.
struct Repetition {
  double period = 0;
  /// Where the sound that shows it starts.
  double since = 0;
  /// Between one cycle and the next.
  float correlation = 0;
  /// The RMS swing of the part that repeats.
  double depth_db = 0;
  /// The envelopes also repeat faster than the range allows, as a tone's ripple does.
  bool is_multiple = false;
};

/// Looks for a persistent period in the band envelopes, by their autocorrelation at each level.
class EnvelopeSearch {
 public:
  /// Each level is searched for periods of about half this many frames to this many.
  static constexpr std::size_t kLongestLag = 64;

  explicit EnvelopeSearch(PeriodRange range);

  /// The true cycle of the sound since `begin`: the longest period that says more than its
  /// fractions do, so a firing interval gives way to the revolution.
  std::optional<Repetition> find(const Envelopes& envelopes, double begin);

 private:
  static constexpr std::size_t kLags = kLongestLag + 8;

  struct Peak {
    double lag = 0;
    Lanes correlation{};
    /// Log-likelihood ratio against envelopes that are as smooth but do not repeat.
    float evidence = 0;
  };

  std::optional<Repetition> search_level(const Envelopes& envelopes, std::size_t level,
                                         double begin);
  bool prepare(const History<Lanes>& history, std::int64_t begin, std::size_t wanted);
  void remove_trend();
  void correlate();
  Peak peak_at(std::size_t lag) const;
  float persistence(const Peak& peak) const;

  PeriodRange range_;
  std::vector<Lanes> buffer_;
  std::vector<Lanes> trend_;
  /// The frames under study, and each band's variance in them before it was scaled to 1.
  std::span<Lanes> frames_;
  Lanes variance_{};
  std::array<Lanes, kLags> correlation_{};
  /// Independent values in a frame of each band.
  Lanes freedom_{};
};

}  // namespace suavity
