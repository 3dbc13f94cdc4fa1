#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "suavity/picking/dither.h"
#include "suavity/picking/pulses.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

using ::testing::Contains;
using ::testing::DoubleNear;
using ::testing::ElementsAre;

constexpr double kSeconds = 8;

auto about(double hz) { return DoubleNear(hz, 0.02 * hz); }

Sound sine(double hz) {
  return tone([=](double) { return hz; }, {1}, kSeconds);
}

Sound two_knocks() {
  return play({0.23, {300, {{0, {300, 900}}, {0.25, {450, 1200}}}}, {1, 0.6}}, kSeconds);
}

Reading last_reading(const Sound& sound) { return analyse(with_noise(sound, 30)).readings.back(); }

std::vector<double> notes_of(const Reading& reading, std::size_t chord = 0) {
  const Frequencies& notes = reading.detail.value().cycle.chords[chord].notes_hz;
  return {notes.begin(), notes.end()};
}

TEST(Picking, AFaintSteadyToneIsNeitherNoteNorCentre) {
  for (const double hz : {50, 120, 700, 3100}) {
    const Reading reading = last_reading(mixed(two_knocks(), sine(hz), 0.15));
    EXPECT_THAT(notes_of(reading, 0), ElementsAre(about(300), about(900))) << hz;
    EXPECT_THAT(notes_of(reading, 1), ElementsAre(about(450), about(1200))) << hz;
    EXPECT_THAT(reading.window.value().tonal_centre_hz, about(300)) << hz;
  }
}

TEST(Picking, ASteadyToneAsStrongAsTheKnocksCounts) {
  const Reading reading = last_reading(mixed(two_knocks(), sine(170)));
  ASSERT_EQ(reading.detail.value().cycle.chords.size(), 2);
  EXPECT_THAT(notes_of(reading, 0), Contains(about(170)));
  EXPECT_THAT(notes_of(reading, 1), Contains(about(170)));
  EXPECT_THAT(reading.window.value().tonal_centre_hz, about(170));
}

TEST(Picking, AFaintNoteCountsIfItIsStruckWithThePulse) {
  const Sound ring = play({0.23, {700, {{0, {700}}}}, {1}, 8}, kSeconds);
  EXPECT_THAT(notes_of(last_reading(mixed(two_knocks(), ring, 0.15))),
              ElementsAre(about(300), about(700), about(900)));
}

TEST(Picking, AHumsFaintLineCountsOnlyIfItIsAnOrder) {
  const Sound hum = tone([](double) { return 297.0; }, {1, 0.5}, kSeconds);
  EXPECT_THAT(notes_of(last_reading(mixed(hum, sine(5 * 297), 0.1))),
              ElementsAre(about(297), about(594), about(1485)));
  // The period is three waves, but a third of the fundamental is no order.
  for (const double hz : {99, 1400}) {
    EXPECT_THAT(notes_of(last_reading(mixed(hum, sine(hz), 0.1))),
                ElementsAre(about(297), about(594)));
  }
  EXPECT_THAT(notes_of(last_reading(mixed(hum, sine(1400), 0.7))), Contains(about(1400)));
}

TEST(Picking, ANeighboursKnocksAreNoPulses) {
  const Sound neighbour = play({0.131, {2500, {{0, {2500, 4000}}}}, {1}, 6}, kSeconds);
  const Window window =
      analyse(with_noise(mixed(two_knocks(), neighbour, 0.178), 30)).summary.window.value();
  const Window alone = analyse(with_noise(two_knocks(), 30)).summary.window.value();
  EXPECT_NEAR(window.suavity.rhythmic, 0.5, 0.01);
  EXPECT_NEAR(window.suavity.overall, alone.suavity.overall, 0.01);
}

TEST(Picking, TheScoreGlidesAsANoteGrows) {
  const Sound knocks = with_noise(two_knocks(), 30);
  const Sound whine = sine(1698);
  std::vector<double> tonal;
  for (int decibels = -14; decibels <= -3; ++decibels) {
    const Sound sound = mixed(knocks, whine, std::pow(10, decibels / 20.0));
    tonal.push_back(analyse(sound).summary.window.value().suavity.tonal);
  }
  const double fall = tonal.front() - tonal.back();
  EXPECT_GT(fall, 0.05);
  for (std::size_t i = 1; i < tonal.size(); ++i) {
    EXPECT_NEAR(tonal[i - 1] - tonal[i], fall / 6, fall / 5) << i;
  }
}

TEST(Picking, UncertaintyIsSmallForACleanMachineAndShrinksWithTheLength) {
  const Suavity clean = analyse(with_noise(two_knocks(), 20)).summary.window.value().uncertainty;
  EXPECT_GT(clean.overall, 0);
  EXPECT_LT(clean.overall, 0.005);

  const Sound air = breather(1, 0.15, 32);
  const Window brief = analyse(std::span(air).first(2 * kRateHz)).summary.window.value();
  const Window whole = analyse(air).summary.window.value();
  EXPECT_GT(brief.uncertainty.overall, 3 * whole.uncertainty.overall);
  EXPECT_GT(whole.uncertainty.overall, clean.overall);
}

TEST(Picking, PulsesSnapToAGridOnlyWithinTheirTimingError) {
  const auto gap_after_snapping = [](double gap) {
    Pulses pulses{{.place = 120}, {.place = bins_until(0, 120 + gap * kCycleBins)}};
    snap_to_grid(pulses);
    return bins_until(pulses[0].place, pulses[1].place) / kCycleBins;
  };
  EXPECT_NEAR(gap_after_snapping(0.171), 1.0 / 6, 1e-9);
  EXPECT_NEAR(gap_after_snapping(0.358), 0.358, 1e-9);
}

TEST(Picking, AnyRunOfDrawsCoversTheThresholdsEvenly) {
  EXPECT_EQ(Draw(0).note_threshold(), 0.5);
  for (const std::uint32_t first : {0U, 1000U, UINT32_MAX - 20}) {
    std::array<int, 4> notes{};
    std::array<int, 4> pulses{};
    for (std::uint32_t i = 0; i < 64; ++i) {
      ++notes.at(static_cast<std::size_t>(4 * Draw(first + i).note_threshold()));
      ++pulses.at(static_cast<std::size_t>(4 * Draw(first + i).pulse_threshold()));
    }
    EXPECT_LE(std::ranges::max(notes), 18);
    EXPECT_LE(std::ranges::max(pulses), 18);
  }
}

}  // namespace
}  // namespace suavity::test
