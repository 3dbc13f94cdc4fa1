// Finds the note whose removal helps a recording most. Each common note is cut out of an excerpt
// with band-stop filters of several widths. The best cuts are then made in the whole recording,
// with filters of several kinds.

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "suavity/trial/brick_wall.h"
#include "suavity/trial/trial.h"

namespace suavity {
namespace {

/// A steady tone needs the least. A knock that dies fast has a broad peak, whose flanks would
/// remain as notes.
constexpr std::array kWidthsOctaves = {1.0 / 12, 1.0 / 6, 1.0 / 3, 1.0 / 2, 3.0 / 4, 1.0};
/// Frequencies nearer than this are one note.
constexpr double kSameNoteOctaves = 1.0 / 36;
/// These bound the work.
constexpr std::size_t kMostNotes = 16;
constexpr std::size_t kMostTrials = 8;
constexpr double kExcerptSeconds = 10;
constexpr double kExcerptCycles = 24;
/// What a cut must gain for each octave more that it takes out.
constexpr double kCostPerOctave = 0.05;

constexpr int kBrickWall = 0;

struct Filter {
  /// Of a Butterworth filter, or kBrickWall.
  int order;
  /// Run forwards and backwards, which doubles the slopes and delays nothing.
  bool zero_phase;
  /// Relative to the advised cut.
  double width;
};
/// The first is ours. The others stand for what an engineer might use instead. The plain notch,
/// of order 1, does not empty a band, and is tried for narrow cuts only.
constexpr std::array<Filter, 9> kFilters = {{{4, true, 1},
                                             {8, true, 0.8},
                                             {6, false, 1},
                                             {1, false, 1},
                                             {1, false, 0.7},
                                             {2, false, 1},
                                             {4, true, 1.3},
                                             {kBrickWall, true, 1},
                                             {kBrickWall, true, 0.85}}};

BandEdges around(double hz, double octaves) {
  return {hz * std::exp2(-octaves / 2), hz * std::exp2(octaves / 2)};
}

double octaves_between(double hz, double other_hz) { return std::abs(std::log2(hz / other_hz)); }

std::vector<float> filtered(std::span<const float> samples, BandEdges cut, const Filter& kind,
                            int sample_rate_hz) {
  std::vector<float> sound(samples.size());
  std::ranges::transform(samples, sound.begin(), [](float x) { return std::isfinite(x) ? x : 0; });
  if (kind.order == kBrickWall) {
    brick_wall(sound, cut, sample_rate_hz);
  } else {
    const std::vector<Biquad> sections = band_stop(cut, kind.order, sample_rate_hz);
    filter(sections, sound);
    if (kind.zero_phase) {
      std::ranges::reverse(sound);
      filter(sections, sound);
      std::ranges::reverse(sound);
    }
  }
  // What was lost stays lost.
  for (std::size_t i = 0; i < sound.size(); ++i) {
    if (!std::isfinite(samples[i])) sound[i] = samples[i];
  }
  return sound;
}

struct Cut {
  double note_hz = 0;
  double octaves = 0;
  double merit = 0;
};

Reading analysed_without(Recording recording, const Cut& cut, const Filter& kind) {
  const std::vector<float> sound =
      filtered(recording.samples, around(cut.note_hz, cut.octaves * kind.width), kind,
               recording.sample_rate_hz);
  recording.samples = sound;
  return recording.analysed();
}

struct CommonNote {
  double hz;
  std::size_t count;
};

/// The notes of cycles from all through the recording, the most frequent first.
std::vector<CommonNote> common_notes(Recording recording, const CycleDetail& typical) {
  std::vector<double> heard;
  const auto hear = [&heard](const CycleDetail& detail) {
    for (const Chord& chord : detail.cycle.chords) {
      heard.insert(heard.end(), chord.notes_hz.begin(), chord.notes_hz.end());
    }
  };
  hear(typical);
  constexpr int kCyclesSampled = 32;
  const std::chrono::duration<double> length(static_cast<double>(recording.samples.size()) /
                                             recording.sample_rate_hz);
  recording.settings.interval =
      std::max(kShortestInterval, duration_cast<std::chrono::nanoseconds>(length / kCyclesSampled));
  recording.analysed([&](const Reading& reading) {
    if (reading.detail) hear(*reading.detail);
  });

  std::ranges::sort(heard);
  std::vector<CommonNote> notes;
  while (!heard.empty() && notes.size() < kMostNotes) {
    std::span<const double> largest;
    for (auto low = heard.begin(); low != heard.end(); ++low) {
      const auto end = std::upper_bound(low, heard.end(), *low * std::exp2(kSameNoteOctaves));
      if (end - low > std::ssize(largest)) largest = {low, end};
    }
    const double median_hz = largest[largest.size() / 2];
    notes.push_back({median_hz, largest.size()});
    std::erase_if(heard,
                  [&](double hz) { return octaves_between(hz, median_hz) <= kSameNoteOctaves; });
  }
  return notes;
}

/// Whether a cut around `note` would also take one that is about as common, or more.
bool takes_another(const CommonNote& note, double octaves, std::span<const CommonNote> notes) {
  return std::ranges::any_of(notes, [&](const CommonNote& other) {
    return &other != &note && 2 * other.count > note.count &&
           octaves_between(other.hz, note.hz) < octaves / 2;
  });
}

/// The cuts that help the middle of the recording, the best first.
std::vector<Cut> promising_cuts(const Recording& recording, const Reading& summary) {
  const double seconds = std::max(kExcerptSeconds, kExcerptCycles * summary.window->period_seconds);
  const std::size_t size = std::min(static_cast<std::size_t>(seconds * recording.sample_rate_hz),
                                    recording.samples.size());
  Recording excerpt = recording;
  excerpt.samples = recording.samples.subspan((recording.samples.size() - size) / 2, size);
  std::optional<Window> before = excerpt.analysed().window;
  if (!before) {
    excerpt = recording;
    before = summary.window;
  }

  const bool knocks = summary.window->basis == Basis::kKnocks;
  const std::vector<CommonNote> notes = common_notes(recording, *summary.detail);
  std::vector<Cut> cuts;
  for (const CommonNote& note : notes) {
    for (const double octaves : kWidthsOctaves) {
      if (!knocks && octaves > kWidestNotchOctaves) break;
      if (octaves > kWidthsOctaves[0] && takes_another(note, octaves, notes)) break;
      Cut cut{note.hz, octaves};
      const std::optional<Window> after = analysed_without(excerpt, cut, kFilters[0]).window;
      const double gain = after ? after->suavity.overall - before->suavity.overall : 0;
      cut.merit = gain - kCostPerOctave * octaves;
      if (gain > kPromiseTolerance / 2) cuts.push_back(cut);
    }
  }
  std::ranges::sort(cuts, std::greater(), &Cut::merit);
  cuts.resize(std::min(cuts.size(), kMostTrials));
  return cuts;
}

}  // namespace

std::vector<float> without_band(std::span<const float> samples, BandEdges cut, int sample_rate_hz) {
  return filtered(samples, cut, kFilters[0], sample_rate_hz);
}

std::optional<TriedAdvice> best_dropped_note(const Recording& recording, const Reading& summary) {
  for (const Cut& cut : promising_cuts(recording, summary)) {
    Trial trial(*summary.window);
    const bool kept = std::ranges::all_of(kFilters, [&](const Filter& kind) {
      if (kind.order == 1 && cut.octaves > kWidestNotchOctaves) return true;
      return trial.add(analysed_without(recording, cut, kind));
    });
    if (kept) {
      return TriedAdvice{.change = Advice::Change::kDropNote,
                         .from = cut.note_hz,
                         .cut = around(cut.note_hz, cut.octaves),
                         .promise = trial.promise()};
    }
  }
  return std::nullopt;
}

}  // namespace suavity
