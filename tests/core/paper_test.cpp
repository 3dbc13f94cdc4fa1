// The figures of V. Manet, "Measurement of the beauty of periodic noises" (arXiv:1207.4770).

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <vector>

#include "suavity/scale/easiness.h"
#include "suavity/score/suavity.h"

namespace suavity {
namespace {

using ::testing::ElementsAre;

constexpr double kCentreHz = 70.3;
/// Half of the last digit of a percentage with two decimals.
constexpr double kDigit = 0.00005;

Cycle first_example() {
  return {kCentreHz,
          {{0, {187.5, 562.5, 937.5, 1406.25, 1593.75, 1875, 2250, 2718.75, 3000, 3468.75}},
           {419.0 / 1718,
            {281.25, 937.5, 1687.5, 2343.75, 3093.75, 3656.25, 4406.25, 5062.5, 5812.5, 6468.75}},
           {861.0 / 1718,
            {140.625, 234.375, 468.75, 562.5, 890.625, 1171.875, 1546.875, 1828.125, 1921.825,
             2203.125}}}};
}

StepSet set_of(std::initializer_list<int> steps) {
  StepSet set;
  for (const int step : steps) set[step] = true;
  return set;
}

std::vector<int> easiness_column(const Scale& scale) {
  std::vector<int> column;
  column.reserve(13);
  for (int step = 0; step < 12; ++step) column.push_back(easiness({{{0, step}}}, scale));
  column.push_back(easiness({{{1, 0}}}, scale));
  return column;
}

TEST(Paper, EasinessColumns) {
  EXPECT_THAT(easiness_column(Scale::euler()),
              ElementsAre(1, 11, 8, 8, 7, 5, 14, 4, 8, 7, 9, 10, 2));
  EXPECT_THAT(easiness_column(Scale::manet()),
              ElementsAre(1, 65, 30, 23, 17, 27, 87, 14, 55, 44, 49, 50, 2));
}

TEST(Paper, BoundsFollowFromTheTables) {
  EXPECT_EQ(Scale::manet().easiness_bound(), 318);
  EXPECT_EQ(Scale::euler().easiness_bound(), 26);
  EXPECT_EQ(Scale::euler_example().easiness_bound(), 28);
}

TEST(Paper, EulersNumberingOfAFourthAndATriad) {
  EXPECT_EQ(easiness({{{0, 0}, {0, 5}}}, Scale::euler()), 5);  // Misprinted as IV.
  EXPECT_EQ(easiness({{{0, 0}, {0, 4}, {0, 7}}}, Scale::euler()), 9);
}

TEST(Paper, OctavesAndStepsOfTheFirstChord) {
  EXPECT_THAT(explain(first_example(), Scale::manet()).chords[0].notes,
              ElementsAre(Note{1, 5}, Note{3, 0}, Note{3, 9}, Note{4, 4}, Note{4, 6}, Note{4, 9},
                          Note{5, 0}, Note{5, 3}, Note{5, 5}, Note{5, 7}));
}

struct Column {
  const char* scale;
  int easiness;
  double coefficient;
  double suavity;
  std::vector<int> shared_easiness;
  double tonal;
  double harmonic;
};

TEST(Paper, FirstExampleOnEachScale) {
  for (const Column& column :
       {Column{"manet", 169, 128, 0.4924, {170, 239, 220}, 0.3604, 0.6088},
        Column{"euler-example", 25, 30, 0.4146, {27, 29, 28}, 0.3411, 0.4198},
        Column{"euler", 23, 30, 0.4359, {23, 25, 24}, 0.4099, 0.4400}}) {
    SCOPED_TRACE(column.scale);
    const Scale scale = Scale::named(column.scale).value();
    const CycleScore result = explain(first_example(), scale);
    const std::vector<Note>& first = result.chords[0].notes;
    Coefficient coefficient;
    coefficient.include(first, scale);

    EXPECT_EQ(easiness(first, scale), column.easiness);
    EXPECT_EQ(coefficient.value(scale), column.coefficient);
    EXPECT_NEAR(chord_suavity(column.easiness, scale), column.suavity, kDigit);
    for (std::size_t i = 0; i < 3; ++i) {
      EXPECT_EQ(result.chords[i].easiness, column.shared_easiness[i]);
    }
    EXPECT_EQ(result.suavity.rhythmic, 0.75);
    EXPECT_NEAR(result.suavity.tonal, column.tonal, kDigit);
    EXPECT_NEAR(result.suavity.harmonic, column.harmonic, kDigit);
  }
}

TEST(Paper, FirstChordWithTheSharedCoefficient) {
  // 15/41 is 36.585 %, which the paper cuts short.
  EXPECT_NEAR(explain(first_example(), Scale::euler_example()).chords[0].suavity, 0.3658,
              2 * kDigit);
}

TEST(Paper, PublishedTonalFiguresLieBetweenALastChordOf856And857Points) {
  for (const auto& [scale, published] :
       {std::pair{Scale::manet(), 0.3602}, std::pair{Scale::euler_example(), 0.3410}}) {
    const CycleScore result = explain(first_example(), scale);
    EXPECT_LE(result.suavity.tonal - result.chords[2].suavity / 1718, published + kDigit);
    EXPECT_GE(result.suavity.tonal, published);
  }
}

TEST(Paper, CompactFormsAndTransitions) {
  const auto chords = explain(first_example(), Scale::manet()).chords;
  EXPECT_THAT(steps_of(chords[0].compact_form), ElementsAre(0, 1, 3, 4, 7, 10, 11));
  EXPECT_THAT(steps_of(chords[1].compact_form), ElementsAre(0, 1, 2, 4, 6, 7, 8, 9));
  EXPECT_THAT(steps_of(chords[2].compact_form), ElementsAre(0, 1, 6, 8, 9));

  EXPECT_FALSE(chords[0].to_next.decomposition.transformation);
  EXPECT_EQ(chords[1].to_next.decomposition.transformation, Transformation{});
  EXPECT_THAT(steps_of(chords[1].to_next.decomposition.removed), ElementsAre(2, 4, 7));
  EXPECT_EQ(chords[1].to_next.suavity, 1);
  EXPECT_FALSE(chords[2].to_next.decomposition.transformation);
}

TEST(Paper, TriadToFourNotesAndBack) {
  const Decomposition there = decompose(set_of({0, 4, 7}), set_of({0, 4, 8, 9}), 12);
  EXPECT_EQ(to_string(there.transformation.value()), "R4∘S0");
  EXPECT_EQ(there.added, set_of({8}));

  const Decomposition back = decompose(set_of({0, 4, 8, 9}), set_of({0, 4, 7}), 12);
  EXPECT_EQ(back.transformation, compose({0, true}, {8, false}, 12));
  EXPECT_EQ(back.transformation, inverse(there.transformation.value(), 12));
  EXPECT_EQ(back.removed, set_of({8}));
}

TEST(Paper, RemainderIsScoredAsItStands) {
  const auto hz = [](int step) { return Scale::manet().frequency_hz({0, step}, 200); };
  const std::vector from{hz(0), hz(4), hz(7)};
  const std::vector to{hz(5), hz(9), hz(13), hz(14)};
  EXPECT_DOUBLE_EQ(transition(from, to, Scale::manet()).suavity, 1 - (55 - 1) / 317.0);
}

TEST(Paper, RotationComesBeforeReflection) {
  EXPECT_EQ(apply({0, true}, set_of({0, 5, 10}), 12), set_of({0, 2, 7}));
  EXPECT_EQ(to_string(decompose(set_of({0, 5, 10}), set_of({0, 2, 7}), 12).transformation.value()),
            "R2");
}

TEST(Paper, Marks) {
  EXPECT_THAT((std::vector{mark({0, false}), mark({3, false}), mark({0, true}), mark({10, true})}),
              ElementsAre(1, 0.9, 0.8, 0.7));
}

TEST(Paper, OverallScores) {
  EXPECT_NEAR(radar(0.5, 0.3, 0.4).overall, 0.1567, kDigit);
  EXPECT_NEAR(radar(0.75, 0.3602, 0.8943).overall, 0.4210, kDigit);
  EXPECT_NEAR(radar(0.4, 0.3785, 0.7).overall, 0.2321, kDigit);
}

TEST(Paper, SecondExampleFallsOnThreeBeatsNotFive) {
  EXPECT_DOUBLE_EQ(rhythmic_suavity({11.7, {{0, {100}}, {870.0 / 2433, {100}}}}), 2.0 / 3);
}

}  // namespace
}  // namespace suavity
