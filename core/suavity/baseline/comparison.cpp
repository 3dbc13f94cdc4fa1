#include "suavity/baseline/comparison.h"

#include <algorithm>
#include <cmath>

#include "suavity/baseline/coarse.h"
#include "suavity/baseline/speed.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

/// Peaks this low come and go by chance, and may have been crowded out of the learned signatures.
constexpr float kChanceToneDb = 4;
constexpr float kChanceImpactsDb = 4;
/// A list whose lowest peak is no higher than this has left out nothing that matters.
constexpr float kLowPeakDb = 2.5F;
constexpr float kImpactSpreadDb = 2;
/// Two peaks this near may be listed as one.
constexpr float kHiddenShare = 0.03F;
/// With more of the own peaks lost than this, the speed is not known.
constexpr float kLostShare = 0.5F;
/// A machine's own knocks may be heard at so many times their rate, or so many times less.
constexpr int kMostRateMultiple = 4;
/// Added to a deviation before its logarithm is taken, so that a change that nobody would hear is
/// small.
constexpr float kSwayOffsetDb = 0.3F;
constexpr float kFlutterOffsetDb = 0.6F;
constexpr float kCrestOffsetDb = 2;
/// Offsets from the learned speeds, as shares.
constexpr float kSameSpeed = 0.005F;
constexpr float kOtherSpeed = 0.015F;
constexpr float kTrustAtOtherSpeed = 0.5F;
constexpr float kResonanceDb = 6;
/// Knocks widen the tolerance for a peak by their rate, up to this.
constexpr float kMostToleranceHz = 30;
/// A line this prominent sets how much its band sways.
constexpr float kDominantDb = 6;
constexpr float kSkirtedDb = 20;
/// It reaches over an edge from so many tolerances away.
constexpr float kEdgeTolerances = 3;

/// The highest frequency in the bands that are compared.
float top_hz(std::size_t bands) { return static_cast<float>(1.12 * band_centre_hz(bands - 1)); }

/// The learned speed that is nearest to the present one.
float learned_speed(const Profile& profile, float speed) {
  return std::clamp(speed, profile.slowest, profile.fastest);
}

void compare_features(const Profile& profile, const Features& features, Comparison& result) {
  const auto set = [&](std::size_t i, float shift_db) {
    result.spreads[i] = (features[i] - shift_db - profile.mean[i]) / profile.spread[i];
  };
  const float shift_db = fitted_shift_db(features, profile, result.bands);
  for (std::size_t band = 0; band < result.bands; ++band) set(band, shift_db);
  set(kWholeFeature, shift_db);
  for (std::size_t band = 0; band < std::min(result.bands, kSignatureBands); ++band) {
    set(kFirstSwayFeature + band, 0);
  }
  const float top = top_hz(result.bands);
  for (std::size_t band = 0; band < kWideBands && kWideBandEdgesHz[band + 1] < 1.15 * top; ++band) {
    set(kFirstFlutterFeature + band, 0);
    set(kFirstCrestFeature + band, 0);
  }

  // A line that moves into another band, or to and fro across an edge, changes how both sway.
  const float known = learned_speed(profile, result.speed);
  if (std::max(profile.fastest, result.speed) <
      (1 + kSameSpeed) * std::min(profile.slowest, result.speed))
    return;
  for (const OwnPeak& peak : profile.own_peaks) {
    const float low = peak.hz * std::min(known, result.speed);
    const float high = peak.hz * std::max(known, result.speed);
    const std::size_t first = band_of(low - kEdgeTolerances * kToneTolerance.at(low));
    const std::size_t last = band_of(high + kEdgeTolerances * kToneTolerance.at(high));
    // A high one also drags its skirts through the floor.
    for (std::size_t band = first; peak.db >= kSkirtedDb && band <= last; ++band)
      result.spreads[band] = 0;
    if (peak.db < kDominantDb || first == last) continue;
    for (std::size_t band = first; band <= last; ++band)
      result.spreads[kFirstSwayFeature + band] = 0;
  }
}

/// Sets a check to the root mean square of some features, and the next one to their largest.
void sum_up(Comparison& result, Check check, std::size_t first, std::size_t end) {
  float squares = 0;
  float largest = 0;
  float count = 0;
  for (const float spreads : std::span(result.spreads).subspan(first, end - first)) {
    squares += spreads * spreads;
    largest = std::max(largest, std::abs(spreads));
    count += spreads != 0 ? 1 : 0;
  }
  result[check] = std::sqrt(squares / std::max(count, 1.0F));
  result.statistics[static_cast<std::size_t>(check) + 1] = largest;
}

/// Noise only adds to a sound. So the loss of what the machine always had shows through a din in
/// which nothing new can be told.
void compare_own_peaks(const Profile& profile, const FineSignature& fine, Tolerance tolerance,
                       Comparison& result) {
  const float top = top_hz(result.bands);
  // What is not in a list full of high peaks may be just below its lowest.
  const float lowest = fine.peaks.full() ? std::ranges::min(fine.peaks, {}, &Peak::db).db : 0;
  const float unlisted = std::clamp(2 * (lowest - kLowPeakDb), 0.0F, lowest);
  float lost = 0;
  // One faint peak is little to lose.
  float all = kLowPeakDb * kChanceToneDb;
  for (const OwnPeak& own : profile.own_peaks) {
    const float hz = own.hz * result.speed;
    if (std::max(hz, own.hz) > top) continue;
    const float db = std::max({highest_between(fine.peaks, hz, hz, tolerance),
                               highest_between(fine.peaks, own.hz, own.hz, tolerance), unlisted});
    const float clear_db = std::min(own.db, kClearDb);
    lost += clear_db * std::max(clear_db - db, 0.0F);
    all += clear_db * clear_db;
    // One that has moved a little, as a motor's lines do with its slip, has not faded. Nor has one
    // that another has come too near to be told from.
    const Tolerance wide{kHiddenShare, tolerance.least_hz, tolerance.extra_hz};
    const float nearby = std::max({db, highest_between(fine.peaks, hz, hz, wide),
                                   highest_between(fine.peaks, own.hz, own.hz, wide)});
    const float upward_spread_db = own.spread_db + (own.highest_db - own.db) / 2;
    const float spreads =
        std::max((own.db - nearby) / own.spread_db, (db - own.highest_db) / upward_spread_db);
    if (spreads > result.own_tone.spreads) result.own_tone = {hz, db - own.db, 0, spreads};
  }
  result[Check::kOwnPeaks] = lost / all;
  result[Check::kOneOwnPeak] = result.own_tone.spreads;
}

/// A peak is normal if it stays under either ceiling. Beyond the learned speeds, a line may also be
/// any part of the way from where it was, since a resonance holds it back.
float ceiling_at(const Ceilings& ceilings, float hz, float speed, float known,
                 Tolerance tolerance) {
  return std::max(highest_between(ceilings.fixed, hz, hz * known / speed, tolerance),
                  highest_between(ceilings.moving, hz / speed, hz / speed, tolerance));
}

void compare_tones(const Profile& profile, const FineSignature& fine, Tolerance tolerance,
                   Comparison& result) {
  const float known = learned_speed(profile, result.speed);
  const float top = top_hz(result.bands);
  for (const Peak& peak : fine.peaks) {
    if (peak.db <= kChanceToneDb || peak.hz > top) continue;
    float ceiling = ceiling_at(profile.tones, peak.hz, result.speed, known, tolerance);
    if (result[Check::kOwnPeaks] > kLostShare) {
      ceiling = std::max(ceiling, highest_between(profile.tones.moving, peak.hz / profile.fastest,
                                                  peak.hz / profile.slowest, tolerance));
    }
    const float excess = peak.db - std::max(ceiling, kChanceToneDb);
    if (excess <= 0) continue;
    const std::size_t band = band_of(peak.hz);
    result.tone_excess_db[band] = std::max(result.tone_excess_db[band], excess);
    const float spreads = excess / profile.tone_spread_db[band];
    if (spreads <= result.new_tone.spreads) continue;
    float usual = 0;
    for (const OwnPeak& own : profile.own_peaks) {
      const float off =
          std::min(std::abs(own.hz * result.speed - peak.hz), std::abs(own.hz - peak.hz));
      if (off <= tolerance.at(peak.hz)) usual = std::max(usual, own.db);
    }
    result.new_tone = {peak.hz, peak.db - usual, excess, spreads};
  }
  result[Check::kNewTone] = result.new_tone.spreads;
}

/// Whether a rate is a low multiple of another.
bool is_in_step(float hz, float base_hz) {
  if (base_hz == 0) return false;
  const float multiple = hz / base_hz;
  return multiple < kMostRateMultiple + 0.5F &&
         std::abs(multiple - std::round(multiple)) <= kRateTolerance.share * multiple;
}

void compare_impacts(const Profile& profile, const FineSignature& fine, float knock_hz,
                     Comparison& result) {
  const float known = learned_speed(profile, result.speed);
  for (const Peak& impacts : fine.impacts) {
    // Knocks need have no lines to tell the speed by.
    float ceiling = highest_between(profile.impacts.fixed, impacts.hz / kSpeedMargin,
                                    impacts.hz * kSpeedMargin, kRateTolerance);
    for (int multiple = 1; multiple <= kMostRateMultiple; ++multiple) {
      for (const float hz : {impacts.hz * multiple, impacts.hz / multiple}) {
        ceiling =
            std::max(ceiling, ceiling_at(profile.impacts, hz, result.speed, known, kRateTolerance));
      }
    }
    // A tone's harmonics beat at the rate of its fundamental.
    const auto beats = [&](const OwnPeak& own) {
      return own.db >= kClearDb && is_in_step(own.hz * result.speed, impacts.hz);
    };
    if (std::ranges::any_of(profile.own_peaks, beats) || is_in_step(impacts.hz, knock_hz)) continue;
    const float excess = impacts.db - std::max(ceiling, kChanceImpactsDb);
    if (excess <= result.impacts.excess_db) continue;
    result.impacts = {impacts.hz, impacts.db - ceiling, excess, excess / kImpactSpreadDb};
  }
  result[Check::kImpacts] = result.impacts.spreads;
}

/// How far the cycle of knocks is outside the learned range, as a share. Large if either has none.
float offset_of_period(const Profile& profile, const Signature& signature) {
  if (!signature.knock_period_seconds || profile.longest_period_seconds == 0) return HUGE_VALF;
  const float period = *signature.knock_period_seconds;
  return std::abs(
      period / std::clamp(period, profile.shortest_period_seconds, profile.longest_period_seconds) -
      1);
}

/// At a speed that was not learned, harmonics slide over the resonances of the machine and the
/// hall, and rise and fall by much. All but the floors then counts for less. But a resonance gives
/// only so much, and does not excuse a tone that is far higher than that.
void allow_for_speed(float offset, Comparison& result) {
  const float unknown = std::clamp((offset - kSameSpeed) / (kOtherSpeed - kSameSpeed), 0.0F, 1.0F);
  const float beyond_resonance =
      result.new_tone.spreads *
      (1 - kResonanceDb / std::max(result.new_tone.excess_db, kResonanceDb));
  for (auto check = static_cast<std::size_t>(Check::kSways); check < kChecks; ++check) {
    result.statistics[check] *= std::lerp(1.0F, kTrustAtOtherSpeed, unknown);
  }
  result[Check::kNewTone] = std::max(result[Check::kNewTone], beyond_resonance);
}

}  // namespace

Features features_of(const FineSignature& fine) {
  Features features{};
  std::ranges::transform(fine.floor_db, features.begin(),
                         [](float db) { return to_db(from_db(db) + kLeastShare); });
  const auto add = [&](std::span<const float> values, std::size_t first, float offset_db) {
    for (const float db : values) features[first++] = 2 * to_db(db + offset_db);
  };
  add(fine.sway_db, kFirstSwayFeature, kSwayOffsetDb);
  add(fine.flutter_db, kFirstFlutterFeature, kFlutterOffsetDb);
  add(fine.crest_db, kFirstCrestFeature, kCrestOffsetDb);
  return features;
}

std::size_t band_of(double hz, std::size_t count) {
  const double band = std::round(10 * std::log10(std::max(hz, 1.0) / 1000)) + 13;
  return static_cast<std::size_t>(std::clamp(band, 0.0, static_cast<double>(count - 1)));
}

std::size_t common_bands(std::size_t one, std::size_t other) {
  return one == other ? one : std::max<std::size_t>(std::min(one, other), 2) - 1;
}

float fitted_shift_db(const Features& features, const Profile& profile, std::size_t bands) {
  float sum_db = 0;
  float weights = 0;
  const auto add = [&](std::size_t i) {
    const float weight = 1 / (profile.spread[i] * profile.spread[i]);
    sum_db += weight * (features[i] - profile.mean[i]);
    weights += weight;
  };
  for (std::size_t band = 0; band < bands; ++band) add(band);
  add(kWholeFeature);
  return sum_db / weights;
}

Comparison compare(const Mode& mode, const Signature& signature, const Features& features) {
  const Profile& profile = *mode.profile;
  const FineSignature& fine = *signature.fine;
  Comparison result;
  result.bands = common_bands(fine.floor_db.size(), profile.floor_db.size());
  result.speed = find_speed(profile.own_peaks, fine.peaks, profile.slowest / kSpeedMargin,
                            profile.fastest * kSpeedMargin);
  compare_features(profile, features, result);
  sum_up(result, Check::kFloors, 0, kFirstSwayFeature);
  sum_up(result, Check::kSways, kFirstSwayFeature, kFirstFlutterFeature);
  sum_up(result, Check::kFlutters, kFirstFlutterFeature, kFeatures);

  const float period_offset = offset_of_period(profile, signature);
  const bool own_knocks = period_offset < kSpeedMargin - 1;
  const float knock_hz = own_knocks ? 1 / *signature.knock_period_seconds : 0;
  // A resonance that knocks excite shows at whichever of their harmonics is nearest.
  Tolerance tolerance = kToneTolerance;
  tolerance.extra_hz = std::min(knock_hz, kMostToleranceHz);
  compare_own_peaks(profile, fine, tolerance, result);
  compare_tones(profile, fine, tolerance, result);
  compare_impacts(profile, fine, knock_hz, result);
  // The envelope's window of cycles is slow to forget another mode.
  if (signature.envelope_db && mode.mean.envelope_db && own_knocks &&
      fine.seconds >= 0.8F * profile.seconds) {
    result[Check::kCycle] =
        static_cast<float>(coarse::envelope_drift(*coarse::floored(signature).envelope_db, mode));
  }
  const float speed_offset = std::abs(result.speed / learned_speed(profile, result.speed) - 1);
  allow_for_speed(std::max(speed_offset, own_knocks ? period_offset : 0), result);
  return result;
}

}  // namespace suavity
