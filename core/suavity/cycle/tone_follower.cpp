#include "suavity/cycle/tone_follower.h"

#include <algorithm>
#include <cmath>

#include "suavity/tones/lines.h"

namespace suavity {
namespace {

/// A line that is expected need not stand out as much as one that is searched for.
constexpr float kLineRatio = 6;
/// The share of the votes that must agree.
constexpr double kQuorum = 0.25;
/// A tone that has sunk to this share of its usual power, both alone and beside the rest of the
/// sound, is some other machine's.
constexpr float kSunk = 0.03F;
constexpr float kLeastShareOfPower = 0.003F;
/// The error in the place of a line that has all the power, in bins. It grows as the line sinks.
constexpr double kLineError = 0.1;
/// How much of each frame goes into the running means.
constexpr float kPresenceGain = 0.15F;
constexpr float kPowerGain = 0.3F;

/// What one harmonic says the fundamental is.
struct Vote {
  double fundamental_bin = 0;
  double weight = 0;
  int number = 1;
  float power = 0;

  bool agrees_with(const Vote& other) const {
    return std::abs(fundamental_bin - other.fundamental_bin) <=
           0.3 / std::min(number, other.number) + 0.001 * fundamental_bin;
  }
};

/// The votes that agree with one of them, pooled. A strong, high harmonic is the most precise, and
/// gives the group its number.
Vote pool(std::span<const Vote> votes, const Vote& leader) {
  Vote group;
  double precision = 1e-300;
  double highest = 0;
  for (const Vote& vote : votes) {
    if (!vote.agrees_with(leader)) continue;
    const double own_precision = vote.weight * vote.power * vote.number * vote.number;
    group.fundamental_bin += own_precision * vote.fundamental_bin;
    precision += own_precision;
    if (own_precision > highest) group.number = vote.number;
    highest = std::max(highest, own_precision);
    group.weight += vote.weight;
    group.power += vote.power;
  }
  group.fundamental_bin /= precision;
  return group;
}

}  // namespace

ToneFollower::ToneFollower(const RecentSound& sound, const HarmonicSeries& series,
                           double waves_a_cycle)
    : SteadyFollower(sound), waves_a_cycle_(waves_a_cycle), fundamental_(series.fundamental_bin) {
  for (int number = 1; number <= kAlwaysWatched; ++number) harmonics_.push_back({number, 0});
  for (const Harmonic& harmonic : series.harmonics) {
    const auto presence = static_cast<float>(std::pow(harmonic.power / series.power(), 0.25));
    if (harmonic.number <= kAlwaysWatched) {
      harmonics_[harmonic.number - 1].presence = presence;
    } else {
      harmonics_.push_back({harmonic.number, presence});
    }
  }
}

std::optional<SteadyFollower::Speed> ToneFollower::measure(std::span<const float> frame) {
  coast();
  const double due = fundamental_.frequency();
  const double leeway = HarmonicSeries::kAgility * due + fundamental_.error();
  BoundedVector<Vote, kAlwaysWatched + HarmonicSeries::kMostHarmonics> votes;
  double all_weight = 0;
  for (const Watched& harmonic : harmonics_) {
    const double bin = due * harmonic.number;
    const double reach = std::min(0.7 + leeway * harmonic.number, 0.45 * due);
    const double weight = harmonic.presence * harmonic.presence;
    all_weight += weight;
    if (const auto line = line_near(frame, bin, reach, kLineRatio)) {
      votes.push_back({line->bin / harmonic.number, weight, harmonic.number, line->power});
    }
  }

  // The largest group decides, so a stranger beside one harmonic does no harm. Of two like groups
  // the one nearer to where the tone was due is the likelier.
  const Vote* leader = nullptr;
  Vote best;
  double best_support = 0;
  for (const Vote& vote : votes) {
    const Vote group = pool(votes, vote);
    const double surprise = (group.fundamental_bin - due) / (0.2 + leeway);
    const double support = group.weight / (1 + surprise * surprise);
    if (support <= best_support) continue;
    leader = &vote;
    best = group;
    best_support = support;
  }
  const auto share = static_cast<float>(best.power / power_above_rumble(frame));
  const bool sunk = share < kSunk * share_ && best.power < kSunk * power_;
  if (best_support <= kQuorum * all_weight || sunk || share < kLeastShareOfPower)
    return std::nullopt;

  for (Watched& harmonic : harmonics_) {
    const bool agreed = std::ranges::any_of(votes, [&](const Vote& vote) {
      return vote.number == harmonic.number && vote.agrees_with(*leader);
    });
    harmonic.presence += kPresenceGain * ((agreed ? 1.0F : 0.0F) - harmonic.presence);
  }
  fundamental_.correct(best.fundamental_bin, kLineError / std::sqrt(share) / best.number);
  const float gain = share_ == 0 ? 1 : kPowerGain;
  share_ += gain * (std::min(share, 1.0F) - share_);
  power_ += gain * (best.power - power_);
  return Speed{waves_a_cycle_ * Spectra::kFrameLength / fundamental_.frequency(), share_};
}

}  // namespace suavity
