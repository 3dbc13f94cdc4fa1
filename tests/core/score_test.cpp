#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>
#include <vector>

#include "suavity/scale/easiness.h"
#include "suavity/scale/scala.h"
#include "suavity/score/advice.h"
#include "suavity/score/suavity.h"

namespace suavity {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

/// Checks a property on a few hundred cases that are the same in every run.
template <typename Property>
void for_all(const Property& property) {
  rc::detail::TestParams parameters;
  parameters.seed = 1207'4770;
  parameters.maxSuccess = 300;
  const auto result = rc::detail::checkTestable(property, rc::detail::TestMetadata{}, parameters);
  std::ostringstream message;
  rc::detail::printResultMessage(result, message);
  EXPECT_TRUE(result.template is<rc::detail::SuccessResult>()) << message.str();
}

int any(int low, int high) { return *rc::gen::resize(100, rc::gen::inRange(low, high + 1)); }

std::vector<Note> any_notes() {
  std::vector<Note> notes(any(1, 10));
  for (Note& note : notes) note = {any(-2, 5), any(0, 11)};
  return notes;
}

StepSet any_set(int steps) {
  StepSet set;
  for (int notes = any(1, 10); notes > 0; --notes) set[any(0, steps - 1)] = true;
  return set;
}

Transformation any_transformation(int steps) { return {any(0, steps - 1), any(0, 1) == 1}; }

Cycle any_cycle() {
  Cycle cycle{100, {}};
  for (int place = 0; place < 100; place += any(8, 60)) {
    Chord chord{place / 100.0, {}};
    for (int notes = any(1, 10); notes > 0; --notes) chord.notes_hz.push_back(any(30, 8000));
    cycle.chords.push_back(chord);
  }
  return cycle;
}

TEST(Easiness, IsEulersGradusOfTheLeastCommonMultiple) {
  for_all([] {
    const std::vector<Ratio> table{{1, 1},   {16, 15}, {9, 8}, {6, 5}, {5, 4},  {4, 3},
                                   {45, 32}, {3, 2},   {8, 5}, {5, 3}, {16, 9}, {15, 8}};
    const std::vector<Note> notes = any_notes();
    constexpr std::int64_t kCommon = 128 * 9 * 5;
    std::int64_t multiple = kCommon;
    std::int64_t divisor = kCommon;
    for (const Note note : notes) {
      const Ratio ratio = table[note.step];
      const std::int64_t whole =
          (kCommon / 4 << (note.octave + 2)) * ratio.numerator / ratio.denominator;
      multiple = std::lcm(multiple, whole);
      divisor = std::gcd(divisor, whole);
    }
    int gradus = 1;
    multiple /= divisor;
    for (const int prime : {2, 3, 5}) {
      for (; multiple % prime == 0; multiple /= prime) gradus += prime - 1;
    }
    RC_ASSERT(easiness(notes, Scale::euler()) == gradus);
  });
}

TEST(Easiness, IgnoresOrderAndRepeatsAndNeverFallsWithAnotherNote) {
  for_all([] {
    std::vector<Note> notes = any_notes();
    const int before = easiness(notes, Scale::manet());
    std::ranges::reverse(notes);
    notes.push_back(notes.front());
    RC_ASSERT(easiness(notes, Scale::manet()) == before);
    notes.push_back(any_notes().front());
    RC_ASSERT(easiness(notes, Scale::manet()) >= before);
  });
}

TEST(Easiness, WithinAnOctaveStaysUnderTheBound) {
  for_all([] {
    std::vector<Note> notes = any_notes();
    for (Note& note : notes) note.octave = 0;
    RC_ASSERT(easiness(notes, Scale::manet()) <= Scale::manet().easiness_bound());
  });
}

TEST(Dihedral, ObeysTheGroupLaws) {
  for_all([] {
    const int steps = any(1, kMaxScaleSteps);
    const Transformation a = any_transformation(steps);
    const Transformation b = any_transformation(steps);
    const Transformation c = any_transformation(steps);
    const StepSet set = any_set(steps);
    RC_ASSERT(compose(compose(a, b, steps), c, steps) == compose(a, compose(b, c, steps), steps));
    RC_ASSERT(compose(a, inverse(a, steps), steps) == Transformation{});
    RC_ASSERT(apply(compose(a, b, steps), set, steps) == apply(a, apply(b, set, steps), steps));
    RC_ASSERT(apply(a, set, steps).count() == set.count());
    RC_ASSERT(mark(inverse(a, steps)) == mark(a));
  });
}

TEST(Dihedral, DecompositionIsTheFirstThatFitsAndAddsUp) {
  for_all([] {
    const int steps = any(2, 24);
    const StepSet from = any_set(steps);
    const StepSet to = any_set(steps);
    std::optional<Transformation> first;
    for (int index = 2 * steps - 1; index >= 0; --index) {
      const Transformation candidate{index % steps, index >= steps};
      const StepSet image = apply(candidate, from, steps);
      if ((image & to) == image || (image & to) == to) first = candidate;
    }
    const Decomposition parts = decompose(from, to, steps);
    RC_ASSERT(parts.transformation == first);
    const StepSet image = first ? apply(*first, from, steps) : StepSet{};
    RC_ASSERT(((image | parts.added) & ~parts.removed) == to);
    RC_ASSERT(decompose(to, from, steps).transformation.has_value() == first.has_value());
  });
}

TEST(Score, StaysInRangeAndIgnoresTransposition) {
  for_all([] {
    Cycle cycle = any_cycle();
    const Suavity before = score(cycle, Scale::manet());
    for (const double value : {before.rhythmic, before.tonal, before.harmonic, before.overall}) {
      RC_ASSERT(value >= 0.0 && value <= 1.0);
    }
    cycle.tonal_centre_hz *= 1.5;
    for (Chord& chord : cycle.chords) {
      for (double& note_hz : chord.notes_hz) note_hz *= 1.5;
    }
    RC_ASSERT(score(cycle, Scale::manet()) == before);
  });
}

TEST(Score, OneNoteOnTheCentreIsPerfect) {
  EXPECT_EQ(score({100, {{0, {100}}}}, Scale::manet()), (Suavity{1, 1, 1, 1}));
}

TEST(Score, ANoteBelowTheCentreHasANegativeOctave) {
  EXPECT_EQ(Scale::manet().note(75, 100), (Note{-1, 7}));
}

TEST(Score, EachPulseNeedsABeatOfItsOwn) {
  EXPECT_EQ(beats(std::vector{0.0, 0.5}), 2);
  EXPECT_EQ(beats(std::vector{0.1, 0.6 + 1 / 32.0}), 2);
  EXPECT_EQ(beats(std::vector{0.0, 0.02, 0.5}), 16);
  EXPECT_EQ(beats(std::vector{0.0, 0.99}), 16);
}

TEST(Score, RefusesWhatIsNotACycle) {
  const auto refuses = [](const Cycle& cycle, const std::string& cause) {
    EXPECT_THAT([&] { score(cycle, Scale::manet()); },
                ThrowsMessage<std::invalid_argument>(HasSubstr(cause)));
  };
  refuses({100, {}}, "at least one chord");
  refuses({100, {{0, {}}}}, "at least one note");
  refuses({100, {{0.5, {100}}, {0.2, {100}}}}, "ascend");
  refuses({0, {{0, {100}}}}, "above zero");
  refuses({100, {{0, {NAN}}}}, "above zero");
}

TEST(Advice, FindsTheStrayNoteAndTheMissingBeat) {
  const auto stray = best_change({100, {{0, {100, 200, 283}}}}, Scale::manet()).value();
  EXPECT_EQ(stray.change, Advice::Change::kDropNote);
  EXPECT_EQ(stray.from, 283);

  const auto gap =
      best_change({100, {{0, {100}}, {0.25, {100}}, {0.5, {100}}}}, Scale::manet()).value();
  EXPECT_EQ(gap.change, Advice::Change::kAddEvent);
  EXPECT_EQ(gap.to, 0.75);
  EXPECT_EQ(gap.suavity.overall, 1);

  EXPECT_FALSE(best_change(gap.cycle, Scale::manet()));
}

TEST(Advice, MovesALateEventAndALoneNote) {
  const auto late = best_change({100, {{0, {100}}, {0.57, {100}}}}, Scale::manet()).value();
  EXPECT_EQ(late.change, Advice::Change::kMoveEvent);
  EXPECT_EQ(late.to, 0.5);

  const auto sharp = best_change({100, {{0, {212}}}}, Scale::manet()).value();
  EXPECT_EQ(sharp.change, Advice::Change::kMoveNote);
  EXPECT_EQ(sharp.suavity, score(sharp.cycle, Scale::manet()));
}

constexpr std::string_view kPentatonic =
    "! five.scl\n!\nFive just steps\n 5\n!\n 9/8\n 5/4 a third\n 3/2\n 5/3\n 2\n";

TEST(Scala, ReadsFiveAndSevenSteps) {
  const Scale five = parse_scala(kPentatonic);
  EXPECT_EQ(five.steps(), 5);
  EXPECT_EQ(five.easiness_bound(), 1 + 4 * 1 + 3 * 2 + 1 * 4);
  // 152 Hz is the third of five equal steps, which stands for 3/2.
  EXPECT_DOUBLE_EQ(tonal_suavity({100, {{0, {152}}}}, five), 1 - 3.0 / (15 + 14 - 1));

  const Scale seven = parse_scala("\n7\n9/8\n5/4\n4/3\n3/2\n5/3\n15/8\n2/1");
  EXPECT_EQ(seven.note(400, 100), (Note{2, 0}));
  EXPECT_EQ(explain({100, {{0, {100, 110}}}}, seven).steps, 7);
  EXPECT_NE(seven.name(), five.name());
}

TEST(Scala, ReadsTheSameHoweverItWasSaved) {
  std::string windows = "\xEF\xBB\xBF";
  std::string wide = "\xFF\xFE";
  for (const char c : kPentatonic) {
    windows += c == '\n' ? " \r\n" : std::string(1, c);
    wide += {c, '\0'};
  }
  for (const std::string& text :
       {windows, wide, std::string("x\r5\r\r18 / 16\r5/4\r3/2\r5/3\r4/2")}) {
    EXPECT_EQ(parse_scala(text).name(), parse_scala(kPentatonic).name());
  }
}

TEST(Scala, SaysWhatIsWrongAndWhere) {
  const auto refuses = [](const std::string& text, const std::string& cause) {
    EXPECT_THAT([&] { parse_scala(text); }, ThrowsMessage<std::invalid_argument>(HasSubstr(cause)));
  };
  refuses("x\n2\n701.955\n2/1", "line 3 (\"701.955\") is in cents");
  refuses("x\n2\n701.955\n2/1", "prime factors");
  refuses("x\n3\n3/2\n2/1", "promises more pitches");
  refuses("x\n1\n3/2\n2/1", "should be 2/1");
  refuses("x\n2\n3/0\n2/1", "line 3");
  refuses("x\n2\n-3/2\n2/1", "not a ratio");
  refuses("x\n999\n", "from 1 to 256");
  refuses("x\n2\n4294967291/2\n2/1", "largest prime");
  refuses("x", "needs a line of description");
  refuses(std::string(kMaxScalaBytes + 1, '!'), "size");
}

}  // namespace
}  // namespace suavity
