#include <gtest/gtest.h>

#include <cmath>

#include "suavity/tones/prominence.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

constexpr double kSeconds = 8;
constexpr double kPower = 0.05 * 0.05;

Sound sine(double frequency_hz) {
  return tone([=](double) { return frequency_hz; }, {1}, kSeconds);
}

/// A tone of kPower in white noise, so that its tone-to-noise ratio is known in closed form.
Sound tone_in_noise(double frequency_hz, double tone_to_noise_db) {
  const double density =
      kPower / std::pow(10, tone_to_noise_db / 10) / critical_band(frequency_hz).width_hz();
  return mixed(sine(frequency_hz), white_noise(kSeconds, 3, std::sqrt(density * kRateHz / 2)));
}

TEST(Prominence, CriticalBands) {
  EXPECT_NEAR(critical_band(500).width_hz(), 117.3, 0.05);
  EXPECT_NEAR(critical_band(500).low_hz, 500 - 117.3 / 2, 0.05);
  EXPECT_NEAR(critical_band(1000).low_hz, 922.2, 0.05);
  EXPECT_NEAR(critical_band(1000).high_hz, 1084.4, 0.05);
  EXPECT_DOUBLE_EQ(proximity_hz(212), 21);
}

TEST(Prominence, ThresholdsRiseBelowOneKilohertz) {
  EXPECT_NEAR(tone_to_noise_margin_db({100, 16.33, 0}), 0, 1e-9);
  EXPECT_NEAR(tone_to_noise_margin_db({4000, 8, 0}), 0, 1e-9);
  EXPECT_NEAR(prominence_ratio_margin_db({100, 0, 19}), 0, 1e-9);
  EXPECT_NEAR(prominence_ratio_margin_db({4000, 0, 9}), 0, 1e-9);
}

TEST(Prominence, ToneInWhiteNoiseHasTheClosedFormRatios) {
  for (const double f : {120.0, 437.0, 1000.0, 3150.0}) {
    SCOPED_TRACE(f);
    const auto tones = analyse(tone_in_noise(f, 20)).summary.prominent_tones;
    ASSERT_EQ(tones.size(), 1);
    EXPECT_NEAR(tones[0].frequency_hz, f, 0.2);
    EXPECT_NEAR(tones[0].tone_to_noise_db, 20, 0.5);

    const Band band = critical_band(f);
    const double lowest_hz =
        f > 1600 ? 6.8 + 0.806 * f - 8.2e-6 * f * f : -149.5 + 1.001 * f - 6.9e-5 * f * f;
    const double highest_hz =
        f > 1600 ? 3.3 + 1.215 * f + 2.16e-5 * f * f : 149.5 + 1.035 * f + 7.7e-5 * f * f;
    const double beside_hz =
        ((f <= 171.4 ? 100 : band.low_hz - lowest_hz) + highest_hz - band.high_hz) / 2;
    EXPECT_NEAR(tones[0].prominence_ratio_db, 10 * std::log10(101 * band.width_hz() / beside_hz),
                0.5);
  }
}

TEST(Prominence, AWeakOrTooLowToneIsNotListed) {
  EXPECT_EQ(analyse(tone_in_noise(1000, 9)).summary.prominent_tones.size(), 1);
  EXPECT_TRUE(analyse(tone_in_noise(1000, 7)).summary.prominent_tones.empty());
  EXPECT_TRUE(analyse(tone_in_noise(80, 30)).summary.prominent_tones.empty());
}

TEST(Prominence, CloseTonesMergeAndFartherOnesMask) {
  const auto close =
      analyse(mixed(tone_in_noise(1000, 15), sine(1040), 0.99)).summary.prominent_tones;
  ASSERT_EQ(close.size(), 1);
  EXPECT_NEAR(close[0].tone_to_noise_db, 18, 0.6);

  const auto apart = analyse(mixed(tone_in_noise(300, 25), sine(335), 0.9)).summary.prominent_tones;
  ASSERT_EQ(apart.size(), 1);
  EXPECT_LT(apart[0].tone_to_noise_db, 2);
  EXPECT_GT(apart[0].prominence_ratio_db, 25);
}

TEST(TonalCentre, FollowsTheChosenRule) {
  // The strongest tone has neighbours in the bands on both sides, which only `pr` minds.
  Sound sound = mixed(tone_in_noise(250, 20), sine(1000), 1.2);
  sound = mixed(mixed(mixed(sound, sine(3000), 3), sine(2550), 2), sine(3550), 2);
  for (const auto& [rule, centre_hz] :
       {std::pair{"lowest", 250.0}, {"tnr", 3000}, {"pr", 1000}, {"70.3", 70.3}}) {
    Settings settings;
    settings.tonal_centre = parse_tonal_centre(rule);
    EXPECT_NEAR(analyse(sound, settings).summary.window.value().tonal_centre_hz, centre_hz,
                centre_hz / 100)
        << rule;
  }
}

TEST(Signature, WhiteNoiseRisesOneDecibelABandAtAnyGain) {
  const auto bands = analyse(white_noise(20, 1)).summary.signature.value().bands_db;
  const auto quiet = analyse(white_noise(20, 1, 0.001)).summary.signature.value().bands_db;
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    EXPECT_NEAR(bands[band], bands.back() - static_cast<double>(kSignatureBands - 1 - band), 0.7);
    EXPECT_NEAR(quiet[band], bands[band], 0.01);
  }
}

TEST(Signature, EnvelopeStartsAtTheKnockAndNeedsACycle) {
  const Knocker knocker{0.4, {1000, {{0, {1000}}}}, {1}};
  const Sound sound = play(knocker, 5);
  const auto envelope =
      analyse(std::span(sound).subspan(7000)).summary.signature.value().envelope_db.value();
  for (std::size_t range = 2; range < 15; ++range) {
    EXPECT_NEAR(envelope[range - 1] - envelope[range], 20 * std::log10(std::exp(3.0 / 16)), 0.1);
  }
  EXPECT_GT(envelope[0], envelope[1]);
  EXPECT_FALSE(analyse(white_noise(2, 1)).summary.signature.value().envelope_db);
}

}  // namespace
}  // namespace suavity::test
