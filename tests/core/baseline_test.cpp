#include "suavity/baseline/baseline.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <stdexcept>

namespace suavity {
namespace {

/// Makes signatures around a shape, as shares of the power like real ones.
class BaselineTest : public testing::Test {
 protected:
  /// A spectrum that falls by so much a band, and a cycle with one strong and one weak pulse.
  static Signature shape(float slope_db) {
    Signature signature;
    for (std::size_t i = 0; i < kSignatureBands; ++i) signature.bands_db[i] = -slope_db * i;
    signature.envelope_db = {8, 4, 0, -4, -8, -8, 3, 0, -4, -8, -8, -8, -8, -8, -8, -8};
    return signature;
  }

  Signature around(Signature signature, float spread_db = 1) {
    std::normal_distribution<float> noise;
    double power = 0;
    for (float& db : signature.bands_db) {
      db += spread_db * noise(random_);
      power += std::pow(10, db / 10);
    }
    for (float& db : signature.bands_db) db -= 10 * std::log10(power);
    if (signature.envelope_db) {
      for (float& db : *signature.envelope_db) db += spread_db * noise(random_);
    }
    return signature;
  }

  void hear(const Signature& signature, int count, float spread_db = 1) {
    while (count-- > 0) heard_.push_back(around(signature, spread_db));
  }

  double mean_drift(const Baseline& baseline, const Signature& signature, float spread_db = 1) {
    double sum = 0;
    for (int i = 0; i < 100; ++i)
      sum += measure_drift(baseline, around(signature, spread_db)).value;
    return sum / 100;
  }

  const Signature loaded_ = shape(0.2F);
  const Signature idle_ = shape(1.8F);
  std::vector<Signature> heard_;
  std::mt19937 random_{6};
};

TEST_F(BaselineTest, DriftIsInUnitsOfTheBaselinesOwnSpread) {
  for (const float spread_db : {0.7F, 2.0F}) {
    heard_.clear();
    hear(loaded_, 500, spread_db);
    const Baseline baseline = learn_baseline(heard_);
    EXPECT_EQ(baseline.modes.size(), 1);
    EXPECT_NEAR(mean_drift(baseline, loaded_, spread_db), 1, 0.15);
    EXPECT_NEAR(mean_drift(baseline, loaded_, 4 * spread_db), 4, 0.6);
  }
}

TEST_F(BaselineTest, AFewSignaturesRaiseNoFalseAlarm) {
  for (const int count : {1, 2, 3, 5, 12}) {
    heard_.clear();
    hear(loaded_, count);
    const Baseline baseline = learn_baseline(heard_);
    EXPECT_EQ(baseline.modes.size(), 1) << count;
    EXPECT_LT(mean_drift(baseline, loaded_), 1.5) << count;
    EXPECT_GT(mean_drift(baseline, idle_), kDriftThreshold) << count;
  }
}

TEST_F(BaselineTest, LoadedAndIdleAreBothNormalButWhatLiesBetweenIsNot) {
  for (const int count : {3, 40, 2000}) {
    heard_.clear();
    hear(idle_, count);
    hear(loaded_, 3 * count);
    std::ranges::shuffle(heard_, random_);
    const Baseline baseline = learn_baseline(heard_);
    ASSERT_EQ(baseline.modes.size(), 2) << count;
    EXPECT_EQ(measure_drift(baseline, around(loaded_)).mode, 0);
    EXPECT_EQ(measure_drift(baseline, around(idle_)).mode, 1);
    EXPECT_LT(mean_drift(baseline, loaded_), 1.4) << count;
    EXPECT_LT(mean_drift(baseline, idle_), 1.4) << count;
    EXPECT_GT(mean_drift(baseline, shape(1)), kDriftThreshold) << count;
  }
}

TEST_F(BaselineTest, PassingSoundsAreNotLearned) {
  hear(loaded_, 2000);
  for (int i = 0; i < 8; ++i) hear(loaded_, 1, 12);
  hear(idle_, 3);
  const Baseline baseline = learn_baseline(heard_);
  ASSERT_EQ(baseline.modes.size(), 1);
  EXPECT_NEAR(mean_drift(baseline, loaded_), 1, 0.15);
}

TEST_F(BaselineTest, ManyWaysOfRunningFitInTheModesThatThereAre) {
  std::vector<Signature> ways;
  for (int i = 0; i < 12; ++i) hear(ways.emplace_back(around(loaded_, 8)), 30);
  const Baseline baseline = learn_baseline(heard_);
  EXPECT_EQ(baseline.modes.size(), kMaxModes);
  for (const Signature& way : ways) EXPECT_LT(mean_drift(baseline, way), 2);
}

TEST_F(BaselineTest, NamesTheBandThatGrewAndNotThoseWhoseShareFell) {
  hear(loaded_, 200);
  Signature whistling = loaded_;
  whistling.bands_db[19] += 25;
  const Drift drift = measure_drift(learn_baseline(heard_), around(whistling, 0));
  EXPECT_GT(drift.value, kDriftThreshold);
  ASSERT_EQ(drift.changes.size(), 1);
  EXPECT_EQ(drift.changes[0].place, DriftChange::Place::kBand);
  EXPECT_EQ(nominal_band_hz(drift.changes[0].index), 4000);
  EXPECT_NEAR(drift.changes[0].change_db, 25, 0.5);
}

TEST_F(BaselineTest, NamesThePartOfTheCycleWhereverTheEnvelopeStarts) {
  for (int i = 0; i < 200; ++i) {
    Signature signature = around(loaded_);
    std::ranges::rotate(*signature.envelope_db, signature.envelope_db->begin() + i % 2 * 6);
    heard_.push_back(signature);
  }
  const Baseline baseline = learn_baseline(heard_);
  Signature leaking = around(loaded_, 0);
  (*leaking.envelope_db)[12] += 9;
  (*leaking.envelope_db)[13] += 11;
  std::ranges::rotate(*leaking.envelope_db, leaking.envelope_db->begin() + 6);

  const Drift drift = measure_drift(baseline, leaking);
  EXPECT_GT(drift.value, kDriftThreshold);
  ASSERT_EQ(drift.changes.size(), 2);
  EXPECT_EQ(drift.changes[0].place, DriftChange::Place::kCyclePart);
  EXPECT_EQ(drift.changes[0].index, 7);
  EXPECT_EQ(drift.changes[1].index, 6);
  const Mode fitted = fit_mode(baseline.modes[0], leaking);
  EXPECT_NEAR((*leaking.envelope_db)[7] - (*fitted.mean.envelope_db)[7], 11, 0.5);
  EXPECT_NEAR((*leaking.envelope_db)[10], (*fitted.mean.envelope_db)[10], 0.5);
}

TEST_F(BaselineTest, EitherSideMayLackACycle) {
  Signature plain = loaded_;
  plain.envelope_db.reset();
  hear(plain, 100);
  const Baseline without = learn_baseline(heard_);
  hear(loaded_, 100);
  const Baseline with = learn_baseline(heard_);
  EXPECT_FALSE(has_cycle(without));
  EXPECT_TRUE(has_cycle(with));
  EXPECT_NEAR(mean_drift(without, loaded_), 1, 0.15);
  EXPECT_NEAR(mean_drift(with, plain), 1, 0.15);
}

TEST_F(BaselineTest, EmptyBandsCountOnlyWhenTheyFill) {
  Signature narrow = around(loaded_, 0);
  std::fill(narrow.bands_db.begin() + 8, narrow.bands_db.end(), kSignatureFloorDb);
  heard_.assign(50, narrow);
  const Baseline baseline = learn_baseline(heard_);
  EXPECT_NO_THROW(validate(baseline));
  narrow.bands_db[20] = -70;
  EXPECT_NEAR(measure_drift(baseline, narrow).value, 0, 1e-3);
  narrow.bands_db[20] = -30;
  EXPECT_GT(measure_drift(baseline, narrow).value, kDriftThreshold);
}

TEST_F(BaselineTest, RefusesWhatCannotBeUsed) {
  EXPECT_THROW(learn_baseline({}), std::invalid_argument);
  EXPECT_THROW(validate(Baseline{}), std::invalid_argument);
  hear(loaded_, 5);
  Baseline baseline = learn_baseline(heard_);
  baseline.modes[0].spread.bands_db[3] = 0;
  EXPECT_THROW(validate(baseline), std::invalid_argument);
  heard_[2].bands_db[0] = NAN;
  EXPECT_THROW(learn_baseline(heard_), std::invalid_argument);
}

}  // namespace
}  // namespace suavity
