// Prints the figures in docs/accuracy.md that say how far a score can be relied on, and holds each
// to its target.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "tests/core/recordings.h"
#include "tests/core/test_machines.h"

namespace suavity::test {
namespace {

constexpr double kSeconds = 10;
constexpr std::array kParts{&Suavity::rhythmic, &Suavity::tonal, &Suavity::harmonic,
                            &Suavity::overall};

double gain(double decibels) { return std::pow(10, decibels / 20); }

Sound hum(double hz, const std::vector<double>& harmonics) {
  return tone([=](double) { return hz; }, harmonics, kSeconds);
}

std::optional<Window> heard(std::span<const float> sound, int rate_hz = kRateHz) {
  return analyse(sound, {}, rate_hz).summary.window;
}

struct Subject {
  Sound sound;
  Window alone;
};

/// Eighteen machines that knock, with cycles from 20 to 480 ms, and four that hum.
const std::vector<Subject>& subjects() {
  static const auto all = [] {
    std::vector<Subject> made;
    const auto add = [&](Sound sound) {
      sound = with_noise(std::move(sound), 25, made.size());
      made.push_back({sound, heard(sound).value()});
    };
    for (int index = 0; index < 90; index += 5) add(play(numbered_knocker(index), kSeconds));
    for (const double hz : {123, 297, 493, 760}) add(hum(hz, {1, 0.5, 0.3}));
    return made;
  }();
  return all;
}

/// How far overall moves for each machine whose period stays.
template <typename Change>
std::vector<double> moves(const std::string& name, const Change& change) {
  std::vector<double> found;
  for (const Subject& subject : subjects()) {
    const auto window = heard(change(subject.sound));
    if (window && std::abs(window->period_seconds / subject.alone.period_seconds - 1) < 0.02) {
      found.push_back(std::abs(window->suavity.overall - subject.alone.suavity.overall));
    }
  }
  fmt::print(
      "  {}: {} of {} keep their period; overall moves {:.3f} on average, {:.3f} at most, "
      "and at most 0.03 in {}\n",
      name, found.size(), subjects().size(), mean(found), std::ranges::max(found),
      std::ranges::count_if(found, [](double move) { return move <= 0.03; }));
  return found;
}

template <typename Change>
void expect_no_move(const std::string& name, const Change& change) {
  const std::vector<double> found = moves(name, change);
  EXPECT_EQ(found.size(), subjects().size()) << name;
  EXPECT_LE(std::ranges::max(found), 0.03) << name;
}

void expect_no_move_beside(const std::string& name, const Sound& other, double decibels) {
  expect_no_move(name, [&](const Sound& sound) { return mixed(sound, other, gain(decibels)); });
}

TEST(Steadiness, MainsHumMovesNoScore) {
  expect_no_move_beside("50 Hz hum at -20 dB", hum(50, {1, 0.5, 0.4, 0.2, 0.2}), -20);
  expect_no_move_beside("60 Hz hum at -20 dB", hum(60, {1, 0.7, 0.3}), -20);
}

TEST(Steadiness, ANeighbourMovesNoScore) {
  expect_no_move_beside("a humming neighbour at -15 dB", hum(173.3, {1, 0.5, 0.3}), -15);
  expect_no_move_beside("a knocking neighbour at -15 dB",
                        play(random_knocker(12, 0.371, 3), kSeconds), -15);
}

TEST(Steadiness, LostSoundMovesNoScore) {
  expect_no_move("100 ms lost in every second",
                 [](const Sound& sound) { return with_gaps(sound, 0.1); });
}

TEST(Steadiness, AHallsEcho) {
  for (const double reverberation_seconds : {0.6, 1.5}) {
    for (const double direct_db : {20, 10, 0}) {
      moves(fmt::format("an echo of {} s, {} dB below the direct sound", reverberation_seconds,
                        direct_db),
            [&](const Sound& sound) { return in_hall(sound, reverberation_seconds, direct_db); });
    }
  }
}

std::vector<double> each(std::span<const Window> windows, Suavity Window::* field,
                         double Suavity::* part) {
  std::vector<double> values;
  for (const Window& window : windows) values.push_back(window.*field.*part);
  return values;
}

/// How many of the intervals hold the mean of them all.
int holding(std::span<const Window> windows, double Suavity::* part) {
  const double centre = mean(each(windows, &Window::suavity, part));
  return static_cast<int>(std::ranges::count_if(windows, [&](const Window& window) {
    return std::abs(window.suavity.*part - centre) <= window.uncertainty.*part;
  }));
}

TEST(Steadiness, TheIntervalHoldsForMachinesOfRushingAir) {
  constexpr double kPeriod = 0.15;
  constexpr int kMachines = 8;
  constexpr int kClips = 10;
  std::vector<Sound> sounds;
  sounds.reserve(kMachines);
  for (int seed = 0; seed < kMachines; ++seed)
    sounds.push_back(breather(100 + seed, kPeriod, kClips * 32.1 * kPeriod));
  for (const int cycles : {12, 32}) {
    const auto length = static_cast<std::size_t>(cycles * kPeriod * kRateHz);
    std::array<int, kParts.size()> held{};
    double stated = 0;
    double needed = 0;
    for (const Sound& sound : sounds) {
      std::vector<Window> clips;
      clips.reserve(kClips);
      for (int clip = 0; clip < kClips; ++clip) {
        clips.push_back(heard(std::span(sound).subspan(clip * length, length)).value());
      }
      for (std::size_t i = 0; i < kParts.size(); ++i) held[i] += holding(clips, kParts[i]);
      stated += mean(each(clips, &Window::uncertainty, &Suavity::overall)) / kMachines;
      needed +=
          1.96 * standard_deviation(each(clips, &Window::suavity, &Suavity::overall)) / kMachines;
    }
    fmt::print(
        "  rushing air, {} clips of {} cycles: the intervals hold the mean in {}, {}, {} and {}; "
        "overall states {:.3f} and needs {:.3f}\n",
        kMachines * kClips, cycles, held[0], held[1], held[2], held[3], stated, needed);
    EXPECT_GE(std::ranges::min(held), 0.85 * kMachines * kClips);
    EXPECT_GE(held[3], 0.9 * kMachines * kClips);
    EXPECT_LE(stated, 1.5 * needed);
  }
}

TEST(Steadiness, ClipsOfOnePistonCompressorAgree) {
  if (!have_recordings()) GTEST_SKIP() << "SUAVITY_RECORDINGS is not set";
  std::vector<Window> clips;
  std::vector<double> trims;
  std::vector<double> centres;
  for (const Recording& clip : recordings("piston-compressor/Healthy")) {
    clips.push_back(heard(clip.sound, clip.rate_hz).value());
    const Window trimmed =
        heard(std::span(clip.sound).subspan(clip.rate_hz / 5), clip.rate_hz).value();
    trims.push_back(std::abs(trimmed.suavity.overall - clips.back().suavity.overall));
    centres.push_back(std::log2(clips.back().tonal_centre_hz));
  }
  const double deviation = standard_deviation(each(clips, &Window::suavity, &Suavity::overall));
  const double stated = mean(each(clips, &Window::uncertainty, &Suavity::overall));
  fmt::print(
      "  healthy piston clips: deviation of overall {:.3f}; mean move without the first 0.2 s "
      "{:.3f}; deviation of the tonal centre {:.2f} octaves\n",
      deviation, mean(trims), standard_deviation(centres));
  fmt::print(
      "  their {} intervals hold the mean in {}, {}, {} and {}; overall states {:.3f} and needs "
      "{:.3f}\n",
      clips.size(), holding(clips, kParts[0]), holding(clips, kParts[1]), holding(clips, kParts[2]),
      holding(clips, kParts[3]), stated, 1.96 * deviation);
  EXPECT_LE(deviation, 0.05);
  EXPECT_LE(mean(trims), 0.02);
  EXPECT_LE(standard_deviation(centres), 0.5);
  EXPECT_GE(holding(clips, &Suavity::overall), 0.9 * static_cast<double>(clips.size()));
  EXPECT_LE(stated, 1.5 * 1.96 * deviation);
}

}  // namespace
}  // namespace suavity::test
