#include "suavity/score/advice.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <numeric>

namespace suavity {
namespace {

/// Gathers the changes that raise the score. Of equals the first wins, so the mildest are offered
/// first.
class Contest {
 public:
  Contest(const Cycle& cycle, const Scale& scale)
      : scale_(scale), to_beat_(score(cycle, scale).overall) {}

  void offer(Advice::Change change, std::size_t chord, double from, double to, Cycle changed) {
    std::ranges::sort(changed.chords, {}, &Chord::pulse);
    const Suavity suavity = score(changed, scale_);
    if (suavity.overall > to_beat_ + kRoundingError) {
      helpful_.emplace(std::round(suavity.overall / kRoundingError),
                       Advice{change, chord, from, to, changed, suavity});
    }
  }

  std::vector<Advice> ranking() const {
    std::vector<Advice> ranked;
    ranked.reserve(helpful_.size());
    for (const auto& [merit, advice] : helpful_) ranked.push_back(advice);
    return ranked;
  }

 private:
  static constexpr double kRoundingError = 1e-9;

  const Scale& scale_;
  double to_beat_;
  std::multimap<double, Advice, std::greater<>> helpful_;
};

void offer_note_changes(const Cycle& cycle, std::size_t chord, const Scale& scale,
                        Contest& contest) {
  const Frequencies& notes_hz = cycle.chords[chord].notes_hz;
  for (std::size_t i = 0; i < notes_hz.size(); ++i) {
    if (notes_hz.size() > 1) {
      Cycle changed = cycle;
      changed.chords[chord].notes_hz.erase(&changed.chords[chord].notes_hz[i]);
      contest.offer(Advice::Change::kDropNote, chord, notes_hz[i], 0, changed);
    }
    const Note note = scale.note(notes_hz[i], cycle.tonal_centre_hz);
    for (int distance = 1; distance <= scale.steps() / 2; ++distance) {
      for (const int step : {note.step - distance, note.step + distance}) {
        const double moved_hz = scale.frequency_hz({note.octave, step}, cycle.tonal_centre_hz);
        Cycle changed = cycle;
        changed.chords[chord].notes_hz[i] = moved_hz;
        std::ranges::sort(changed.chords[chord].notes_hz);
        contest.offer(Advice::Change::kMoveNote, chord, notes_hz[i], moved_hz, changed);
      }
    }
  }
}

/// Whether a pulse at `place` could be told from all pulses but `ignored`.
bool is_free(const Cycle& cycle, double place, const Chord* ignored) {
  return std::ranges::none_of(cycle.chords, [&](const Chord& chord) {
    return &chord != ignored &&
           std::abs(std::remainder(chord.pulse - place, 1.0)) < 1.0 / kCycleRanges - 1e-9;
  });
}

void offer_event_changes(const Cycle& cycle, double place, Contest& contest) {
  std::size_t sounding = cycle.chords.size() - 1;
  for (std::size_t i = 0; i < cycle.chords.size(); ++i) {
    if (cycle.chords[i].pulse <= place) sounding = i;
    if (!is_free(cycle, place, &cycle.chords[i])) continue;
    Cycle changed = cycle;
    changed.chords[i].pulse = place;
    contest.offer(Advice::Change::kMoveEvent, i, cycle.chords[i].pulse, place, changed);
  }
  if (!cycle.chords.full() && is_free(cycle, place, nullptr)) {
    Cycle changed = cycle;
    changed.chords.push_back({place, cycle.chords[sounding].notes_hz});
    contest.offer(Advice::Change::kAddEvent, sounding, 0, place, changed);
  }
}

/// Offers every beat of every grid that has a beat at `anchor`.
void offer_grids(const Cycle& cycle, double anchor, Contest& contest) {
  for (std::size_t count = 2; count <= kCycleRanges; ++count) {
    for (std::size_t beat = 1; beat < count; ++beat) {
      if (std::gcd(beat, count) > 1) continue;
      const double share = static_cast<double>(beat) / static_cast<double>(count);
      offer_event_changes(cycle, std::fmod(anchor + share, 1.0), contest);
    }
  }
}

}  // namespace

std::optional<Advice> best_change(const Cycle& cycle, const Scale& scale) {
  Contest contest(cycle, scale);
  for (std::size_t chord = 0; chord < cycle.chords.size(); ++chord) {
    offer_note_changes(cycle, chord, scale, contest);
  }
  offer_grids(cycle, cycle.chords.front().pulse, contest);
  const std::vector<Advice> ranking = contest.ranking();
  if (ranking.empty()) return std::nullopt;
  return ranking.front();
}

std::vector<Advice> event_changes(const Cycle& cycle, const Scale& scale) {
  Contest contest(cycle, scale);
  offer_grids(cycle, cycle.chords.front().pulse, contest);
  // The first event may be the one that is off the others' beat.
  if (cycle.chords.size() > 1) offer_grids(cycle, cycle.chords[1].pulse, contest);
  return contest.ranking();
}

}  // namespace suavity
