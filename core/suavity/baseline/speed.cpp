#include "suavity/baseline/speed.h"

#include <cmath>
#include <functional>
#include <map>
#include <numeric>
#include <utility>

#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

/// A variable-speed drive may run at this many times another of its speeds.
constexpr float kWidestSpeedRatio = 3;
/// So many of the highest own peaks propose speeds.
constexpr std::size_t kAnchors = 4;
/// A far speed must agree so many times better than the usual one. Any must find more of the own
/// peaks again than chance does: by their sum, and as a share of it.
constexpr float kClearlyBetter = 1.3F;
constexpr float kLeastAgreementDb = 16;
constexpr float kLeastAgreement = 0.35F;
/// A peak is the machine's own if no more than this share of the signatures lack it.
constexpr double kAbsentShare = 0.2;
/// A peak's height varies by this at the least, and by the next besides in one second of sound.
constexpr float kLeastOwnSpreadDb = 1.2F;
constexpr float kOwnSpreadInASecondDb = 2.8F;
/// Signatures that a search for the own peaks looks at.
constexpr std::size_t kMostSearched = 96;
/// One signature in so many may have a peak that no ceiling covers, such as a lorry's beeper.
constexpr std::size_t kRareOneIn = 200;
/// Lower peaks need no ceiling, since they are never taken for new.
constexpr float kLeastCeilingDb = 3;

using Signatures = std::span<const FineSignature* const>;

/// How much of the own peaks is heard at a speed, less for those that are off their place.
float agreement(std::span<const OwnPeak> own, std::span<const Peak> heard, float speed) {
  float total = 0;
  auto next = heard.begin();
  for (const OwnPeak& peak : own) {
    const float hz = peak.hz * speed;
    const float reach = kToneTolerance.at(hz);
    while (next != heard.end() && next->hz < hz - reach) ++next;
    float best = 0;
    for (auto near = next; near != heard.end() && near->hz <= hz + reach; ++near) {
      const float off = (near->hz - hz) / reach;
      best = std::max(best, std::sqrt(peak.db * std::min(peak.db, near->db)) * (1 - off * off / 2));
    }
    total += best;
  }
  return total;
}

float mass(std::span<const OwnPeak> own) {
  return std::transform_reduce(own.begin(), own.end(), 0.0F, std::plus{},
                               [](const OwnPeak& peak) { return peak.db; });
}

/// Each place at which some signature has a peak is tried, and the highest of those that nearly all
/// have are kept.
std::vector<OwnPeak> recurring_peaks(Signatures signatures, std::span<const float> speeds) {
  constexpr std::size_t kProposers = 6;
  const std::size_t step = (signatures.size() + kMostSearched - 1) / kMostSearched;
  std::vector<OwnPeak> candidates;
  std::vector<float> heights;
  std::vector<float> places;
  const std::size_t proposer_step = (signatures.size() + kProposers - 1) / kProposers;
  for (std::size_t proposer = 0; proposer < signatures.size(); proposer += proposer_step) {
    const float least_spread = std::hypot(
        kLeastOwnSpreadDb, kOwnSpreadInASecondDb / std::sqrt(signatures[proposer]->seconds));
    for (const Peak& proposed : signatures[proposer]->peaks) {
      heights.clear();
      places.clear();
      for (std::size_t i = 0; i < signatures.size(); i += step) {
        const float hz = proposed.hz / speeds[proposer] * speeds[i];
        const auto& peaks = signatures[i]->peaks;
        heights.push_back(height_at(peaks, hz));
        for (const Peak& peak : peaks) {
          if (std::abs(peak.hz - hz) <= kToneTolerance.at(hz))
            places.push_back(peak.hz / speeds[i]);
        }
      }
      const float db = quantile(heights, kAbsentShare);
      if (db == 0) continue;
      float squares = 0;
      for (const float height : heights) squares += std::pow(std::min(height - db, 0.0F), 2.0F);
      const float spread = std::sqrt(4 * squares / static_cast<float>(heights.size()));
      candidates.push_back(
          {median(places), db, quantile(heights, 0.9), std::hypot(spread, least_spread, db / 8)});
    }
  }
  return candidates;
}

/// Adds to those that are kept already.
std::vector<OwnPeak> strongest_apart(std::vector<OwnPeak> candidates,
                                     std::vector<OwnPeak> kept = {}) {
  std::ranges::sort(candidates, {},
                    [](const OwnPeak& peak) { return std::pair(-peak.db, peak.hz); });
  for (const OwnPeak& candidate : candidates) {
    const auto same = [&](const OwnPeak& other) {
      return std::abs(other.hz - candidate.hz) <= 2 * kToneTolerance.at(other.hz);
    };
    if (kept.size() < kMaxPeaks && std::ranges::none_of(kept, same)) kept.push_back(candidate);
  }
  std::ranges::sort(kept, {}, &OwnPeak::hz);
  return kept;
}

/// Finds the speeds from the own peaks, and better own peaks from the speeds.
Orders refined(Signatures signatures, std::vector<OwnPeak> own, float ratio) {
  std::vector<float> speeds(signatures.size());
  for (int round = 0; round < 2; ++round) {
    for (std::size_t i = 0; i < signatures.size(); ++i) {
      speeds[i] = find_speed(own, signatures[i]->peaks, 1 / ratio, ratio);
    }
    std::vector<float> order = speeds;
    const float usual = quantile(order, 0.5);
    for (float& speed : speeds) speed /= usual;
    own = strongest_apart(recurring_peaks(signatures, speeds));
  }
  return {own, speeds};
}

/// The heights of all peaks in cells that are half a tolerance wide.
class Census {
 public:
  static long cell_of(float hz) { return std::lround(std::log(hz) / kCellWidth); }

  void add(float hz, float db) { heights_[cell_of(hz)].push_back(db); }

  /// The peaks in and beside the cell of a frequency.
  [[nodiscard]] std::size_t support(float hz) const {
    const long cell = cell_of(hz);
    std::size_t count = 0;
    for (auto it = heights_.lower_bound(cell - 1); it != heights_.upper_bound(cell + 1); ++it) {
      count += it->second.size();
    }
    return count;
  }

  /// Each cell's highest, after the `passed_over` highest in and beside it.
  [[nodiscard]] std::vector<Peak> ceiling(std::size_t passed_over) const {
    std::vector<Peak> peaks;
    std::vector<float> near;
    for (const auto& [cell, heights] : heights_) {
      near.clear();
      for (auto it = heights_.lower_bound(cell - 1); it != heights_.upper_bound(cell + 1); ++it) {
        near.insert(near.end(), it->second.begin(), it->second.end());
      }
      if (near.size() <= passed_over) continue;
      std::ranges::nth_element(near, near.begin() + std::ssize(near) - 1 - passed_over);
      const float db = std::min(near[near.size() - 1 - passed_over], std::ranges::max(heights));
      if (db > kLeastCeilingDb)
        peaks.push_back({std::exp(static_cast<float>(cell) * kCellWidth), db});
    }
    if (peaks.size() > kMaxCeilingPeaks) {
      std::ranges::sort(peaks, std::greater{}, &Peak::db);
      peaks.resize(kMaxCeilingPeaks);
      std::ranges::sort(peaks, {}, &Peak::hz);
    }
    return peaks;
  }

 private:
  static constexpr float kCellWidth = kToneTolerance.share / 2;

  std::map<long, std::vector<float>> heights_;
};

}  // namespace

float highest_between(std::span<const Peak> peaks, float from_hz, float to_hz,
                      Tolerance tolerance) {
  if (from_hz > to_hz) std::swap(from_hz, to_hz);
  const float end_hz = to_hz + tolerance.at(to_hz);
  float highest = 0;
  for (auto peak = std::ranges::lower_bound(peaks, from_hz - tolerance.at(from_hz), {}, &Peak::hz);
       peak != peaks.end() && peak->hz <= end_hz; ++peak) {
    highest = std::max(highest, peak->db);
  }
  return highest;
}

float find_speed(std::span<const OwnPeak> own, std::span<const Peak> heard, float slowest,
                 float fastest) {
  std::array<OwnPeak, kAnchors> anchors;
  const auto end =
      std::ranges::partial_sort_copy(own, anchors, std::greater{}, &OwnPeak::db, &OwnPeak::db).out;
  const float usual = std::clamp(1.0F, slowest, fastest);
  float best = usual;
  float most = agreement(own, heard, usual);
  const float least = std::max(kLeastAgreement * mass(own), kLeastAgreementDb);
  for (const OwnPeak& anchor : std::span(anchors.begin(), end)) {
    for (const Peak& peak : heard) {
      const float speed = peak.hz / anchor.hz;
      // A low line's place is not known well enough to show a small change.
      const bool moved = std::abs(peak.hz - anchor.hz * usual) > kToneTolerance.least_hz;
      if (!moved || speed < slowest || speed > fastest) continue;
      const float total = agreement(own, heard, speed);
      const float far = std::min(1.0F, std::abs(speed / usual - 1) / (kSpeedMargin - 1));
      const float weighed = total / std::lerp(1.0F, kClearlyBetter, far);
      if (total < least || weighed <= most) continue;
      most = weighed;
      best = speed;
    }
  }
  return best;
}

float share_found(std::span<const OwnPeak> own, std::span<const Peak> heard) {
  if (own.empty()) return 0;
  return agreement(own, heard, find_speed(own, heard, 1 / kSpeedMargin, kSpeedMargin)) / mass(own);
}

std::vector<OwnPeak> learn_own_peaks(Signatures signatures, std::span<const float> speeds) {
  // A moving line also recurs at the place of its commonest speed, so the moving ones come first.
  return strongest_apart(recurring_peaks(signatures, std::vector<float>(signatures.size(), 1)),
                         strongest_apart(recurring_peaks(signatures, speeds)));
}

// The search starts from the peaks that stay put, which may be a neighbour's, and then from those
// of single signatures. A wider one always finds something to lay on something, so it must explain
// more.
Orders learn_orders(Signatures signatures) {
  struct Search {
    float ratio;
    float handicap;
  };
  constexpr std::array<Search, 2> kSearches{{{kSpeedMargin, 1.1F}, {kWidestSpeedRatio, 1.5F}}};
  const std::vector<float> ones(signatures.size(), 1);
  Orders best =
      refined(signatures, strongest_apart(recurring_peaks(signatures, ones)), kSpeedMargin);
  for (const auto& [ratio, handicap] : kSearches) {
    float to_beat = handicap * mass(best.own_peaks) + kClearDb;
    for (const std::size_t quarter : {1, 2, 3}) {
      const Signatures seed = signatures.subspan(signatures.size() * quarter / 4, 1);
      Orders found = refined(signatures, recurring_peaks(seed, ones), ratio);
      if (mass(found.own_peaks) <= to_beat) continue;
      to_beat = mass(found.own_peaks);
      best = std::move(found);
    }
  }
  best.own_peaks = learn_own_peaks(signatures, best.speeds);
  return best;
}

// A peak goes into the ceiling in which it has company, and into both if that is unclear. Otherwise
// a wide range of speeds would smear each ceiling with the other's peaks.
Ceilings learn_ceilings(std::span<const std::span<const Peak>> lists,
                        std::span<const float> speeds) {
  Census all_fixed;
  Census all_moving;
  for (std::size_t i = 0; i < lists.size(); ++i) {
    for (const Peak& peak : lists[i]) {
      all_fixed.add(peak.hz, peak.db);
      all_moving.add(peak.hz / speeds[i], peak.db);
    }
  }
  Census fixed;
  Census moving;
  for (std::size_t i = 0; i < lists.size(); ++i) {
    for (const Peak& peak : lists[i]) {
      const std::size_t as_fixed = all_fixed.support(peak.hz);
      const std::size_t as_moving = all_moving.support(peak.hz / speeds[i]);
      if (as_moving <= 2 * as_fixed) fixed.add(peak.hz, peak.db);
      if (as_fixed <= 2 * as_moving) moving.add(peak.hz / speeds[i], peak.db);
    }
  }
  const std::size_t passed_over = lists.size() / kRareOneIn;
  return {fixed.ceiling(passed_over), moving.ceiling(passed_over)};
}

}  // namespace suavity
