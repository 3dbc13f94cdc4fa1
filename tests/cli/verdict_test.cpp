#include "cli/report/verdict.h"

#include <gtest/gtest.h>

#include <random>
#include <utility>
#include <vector>

namespace suavity::cli {
namespace {

using Answer = Verdict::Answer;

DesignScore design(std::initializer_list<double> scores, double uncertainty) {
  std::vector<TakeScore> takes;
  for (const double score : scores) takes.push_back({score, uncertainty});
  return design_score(takes);
}

DesignScore drawn(std::mt19937& random, std::size_t count, double mean, double deviation,
                  double uncertainty) {
  std::normal_distribution<double> score(mean, deviation);
  std::vector<TakeScore> takes(count);
  for (TakeScore& take : takes) take = {score(random), uncertainty};
  return design_score(takes);
}

TEST(Verdict, SingleTakesAreJudgedByTheirOwnUncertainty) {
  const Verdict verdict = compare(design({0.56}, 0.03), design({0.5}, 0.04));
  EXPECT_EQ(verdict.answer, Answer::kBetter);
  EXPECT_NEAR(verdict.uncertainty, 0.05, 1e-9);
  EXPECT_EQ(compare(design({0.44}, 0.03), design({0.5}, 0.04)).answer, Answer::kWorse);
  EXPECT_EQ(compare(design({0.54}, 0.03), design({0.5}, 0.04)).answer, Answer::kCannotTell);
}

TEST(Verdict, ScatterBetweenTakesCountsHoweverSureEachIs) {
  const Verdict verdict = compare(design({0.5, 0.6, 0.7}, 0.001), design({0.4, 0.5, 0.6}, 0.001));
  EXPECT_EQ(verdict.answer, Answer::kCannotTell);
  // Student's t for four degrees of freedom is 2.776, and the standard error 0.1·√(2/3).
  EXPECT_NEAR(verdict.uncertainty, 0.2267, 0.002);
  // The textbook's sample size for a difference of one deviation, at a power of 80 %.
  EXPECT_EQ(verdict.takes_needed, 17U);
}

TEST(Verdict, TakesThatAgreeByChanceAreNoSurerThanEachAllows) {
  EXPECT_EQ(compare(design({0.55, 0.55}, 0.1), design({0.5, 0.5}, 0.1)).answer,
            Answer::kCannotTell);
}

TEST(Verdict, NoMoreIsAskedForWhereAnyDifferenceIsSlight) {
  const Verdict verdict = compare(design({0.505}, 0.001), design({0.5}, 0.001));
  EXPECT_EQ(verdict.answer, Answer::kCannotTell);
  EXPECT_EQ(verdict.takes_needed, 0U);
}

TEST(Verdict, LikeDesignsAreToldApartOnceInTwentyTimesAtMost) {
  std::mt19937 random(1);
  for (const auto& [first, second] : {std::pair{2, 2}, {1, 4}, {3, 3}, {3, 10}, {20, 20}}) {
    int wrong = 0;
    for (int i = 0; i < 2000; ++i) {
      const DesignScore a = drawn(random, first, 0.5, 0.08, 0.01);
      wrong += compare(drawn(random, second, 0.5, 0.08, 0.01), a).answer != Answer::kCannotTell;
    }
    EXPECT_LE(wrong, 2000 * 0.07) << first << " and " << second << " takes";
  }
}

TEST(Verdict, TheTakesAskedForShowTheDifferenceAboutFourTimesInFive) {
  const std::size_t takes = compare(design({0.55}, 0.098), design({0.5}, 0.098)).takes_needed;
  std::mt19937 random(1);
  int shown = 0;
  for (int i = 0; i < 1000; ++i) {
    const DesignScore a = drawn(random, takes, 0.5, 0.05, 0.098);
    shown += compare(drawn(random, takes, 0.55, 0.05, 0.098), a).answer == Answer::kBetter;
  }
  EXPECT_NEAR(shown, 800, 60);
}

}  // namespace
}  // namespace suavity::cli
