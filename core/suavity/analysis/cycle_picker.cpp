#include "suavity/analysis/cycle_picker.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// The means are over the window's cycles, but not so few that noise stands out, nor so many that
/// a change is long in showing.
constexpr int kShortestMemory = 16;
constexpr int kLongestMemory = 256;
/// A note has full weight 12 dB above its surroundings in a knock's short chord, and 24 dB above
/// them in a tone's long frame, where a line stands far higher.
constexpr float kSureHeight = 16;
constexpr float kSureHeightInTone = 256;
/// A chord's background is heard in this last share of it. It changes slowly, so once it is known
/// from a few cycles, most are passed over.
constexpr double kTailShare = 0.4;
constexpr int kCyclesToKnowBackground = 8;
constexpr int kCyclesBetweenBackgrounds = 4;
/// The pulses are picked again when a third of their mean is new, or after this many cycles.
constexpr int kMostCyclesBetweenPicks = 32;
/// A mean that has not moved would give the same pulses, so this many picks in a row may be spared.
constexpr int kMostPicksSpared = 3;
/// A pulse that moves by less than one of the paper's ranges is still the same pulse.
constexpr double kSamePlace = 1.0 * kCycleBins / kCycleRanges;
/// Enough for the dither to even out in a second or two, whatever the period. A window never
/// has fewer than one cycle may have.
constexpr double kDrawsASecond = 28;
constexpr int kMostDraws = 16;
/// Even a doubtful note says more than the literal ones that would stand in for it, so a chord's
/// best counts for this many times its weight.
constexpr float kBestNoteBoost = 4;
/// The tonal centre that is reported is the lowest note that a quarter of the draws have.
constexpr float kCentreWeight = 0.25F;

constexpr std::array kScores{&Suavity::rhythmic, &Suavity::tonal, &Suavity::harmonic,
                             &Suavity::overall};

int cycles_between_picks(int in_mean) {
  return std::clamp(in_mean / 3, 1, kMostCyclesBetweenPicks);
}

bool is_tone(const CycleSpan& span) { return span.frame_age >= 0; }

/// A hum's own lines are multiples of its fundamental, or of its turn if that is known. Neither
/// need be a multiple of the other: three cylinders fire one and a half times a turn.
float own_in_tone(const CycleSpan& span, const NotePeak& peak, double hz) {
  const auto as_order_of = [&](double times_a_cycle) {
    return own_in_hum(peak, hz, times_a_cycle / seconds_in(span.length));
  };
  const float of_fundamental = as_order_of(std::max(span.gearing.waves, 1.0));
  return span.gearing.turns > 0 ? std::max(of_fundamental, as_order_of(span.gearing.turns))
                                : of_fundamental;
}

Envelope total_power(const BandEnvelopes& bands) {
  Envelope power;
  kernels::mix(bands, all_lanes(1), power.data());
  return power;
}

/// The mean power of a cycle, or of a tone's frame. It is never quite 0.
float level_of(const BandEnvelopes& bands) { return sum(mean(bands)) + 1e-20F; }
float level_of(const ChordSpectrum& frame) {
  return kernels::total(frame.power) * frame.power_gain() + 1e-20F;
}

/// A chord lasts until the next pulse, and beyond it as far as that pulse is in doubt.
double chord_bins(const Pulses& pulses, std::size_t first) {
  double bins = 0;
  double unbroken = 1;
  for (std::size_t i = first; i < pulses.size(); ++i) {
    const Pulse& next = pulses[(i + 1) % pulses.size()];
    bins += unbroken * bins_until(pulses[i].place, next.place);
    unbroken = std::min(unbroken, std::clamp(1 - 2.0 * next.weight, 0.0, 1.0));
  }
  return bins;
}

Spectrum in_decibels(const ChordSpectrum& spectrum) {
  constexpr float kDecibelsADoubling = 3.0103F;
  const float strongest = std::ranges::max(spectrum.power) + 1e-30F;
  Spectrum result{spectrum.bin_hz(), std::vector<float>(spectrum.power.size())};
  kernels::log2_above(spectrum.power, 1e-12F * strongest + 1e-35F, result.power_db.data());
  const float top = std::ranges::max(result.power_db);
  for (float& value : result.power_db) value = kDecibelsADoubling * (value - top);
  return result;
}

}  // namespace

double distance(const Suavity& a, const Suavity& b) {
  return std::abs(a.rhythmic - b.rhythmic) + std::abs(a.tonal - b.tonal) +
         std::abs(a.harmonic - b.harmonic);
}

CyclePicker::CyclePicker(const Settings& settings, RecentSound& sound)
    : settings_(settings),
      memory_(std::clamp(settings.window_cycles, kShortestMemory, kLongestMemory)),
      reader_(sound, settings.picking != Picking::kAll),
      pulses_(memory_) {
  tracks_.reserve(kCycleRanges);
  old_tracks_.reserve(kCycleRanges);
}

bool CyclePicker::can_read(const CycleSpan& span) const { return reader_.can_read(span); }

void CyclePicker::start(std::span<const CycleSpan> cycles) {
  tracks_.clear();
  earlier_.clear();
  pulses_.reset();
  next_draw_ = 0;
  until_backgrounds_ = 0;
  studied_until_ = cycles.back().start;
  if (settings_.picking == Picking::kAll) return;
  cycles = cycles.last(std::min<std::size_t>(cycles.size(), memory_));
  // A shorter cycle is read from finer envelopes, which reach less far back.
  std::size_t readable = 1;
  while (readable < cycles.size() && can_read(cycles[cycles.size() - 1 - readable])) ++readable;
  cycles = cycles.last(readable);

  if (is_tone(cycles.back())) {
    // A steady tone is one unbroken chord, which a long frame resolves better than a cycle can.
    tracks_.push_back({{}, kCycleBins, NotePicker(memory_, kSureHeightInTone), {}});
    for (const CycleSpan& span : cycles) {
      const ChordSpectrum frame = reader_.frame(span);
      tracks_.front().picker.learn(frame, level_of(frame));
    }
    return;
  }
  for (const CycleSpan& span : cycles) {
    pulses_.look_at(reader_.envelopes(span));
    pulses_.learn();
  }
  pick_pulses(cycles.back().length, cycles);
  for (const CycleSpan& span : cycles) remember(span);
}

const PickedCycle& CyclePicker::pick(const CycleSpan& span, std::optional<double> centre_hz) {
  const BandEnvelopes bands = reader_.envelopes(span);
  const Envelope power = total_power(bands);
  result_.spectra.clear();
  if (settings_.picking == Picking::kAll) {
    write_literal(span, power, centre_hz);
  } else {
    hear_chords(span, bands);
    score_draws(draws_for(span), centre_hz);
    if (settings_.keep_spectra) {
      for (const std::size_t track : written_) result_.spectra.push_back(spectra_[track]);
    }
    result_.usual_centre_hz = centre_hz.value_or(usual_centre_hz());
    origin_ = tracks_.front().pulse.place;
    result_.evidence = tracks_.front().picker.count();
  }
  const auto first = static_cast<int>(std::lround(origin_) + kCycleBins) % kCycleBins;
  std::ranges::rotate_copy(power, power.begin() + first, result_.envelope.begin());
  return result_;
}

/// A chord that has stayed in place keeps what was learnt of its notes. A new one learns them from
/// the earlier cycles.
void CyclePicker::pick_pulses(double period, std::span<const CycleSpan> earlier) {
  Pulses pulses = pulses_.pick(period);
  if (!tracks_.empty()) {
    // Of two nearly equal pulses, the one that came first stays first.
    const auto distance = [&](const Pulse& pulse) {
      return bins_apart(pulse.place, tracks_.front().pulse.place);
    };
    Pulse* first = std::ranges::min_element(pulses, {}, distance);
    if (distance(*first) < kSamePlace) std::ranges::rotate(pulses, first);
  }
  snap_to_grid(pulses);
  tracks_.swap(old_tracks_);
  tracks_.clear();
  for (std::size_t i = 0; i < pulses.size(); ++i) {
    const double bins = chord_bins(pulses, i);
    const auto same = std::ranges::find_if(old_tracks_, [&](const Track& old) {
      return bins_apart(old.pulse.place, pulses[i].place) < kSamePlace &&
             std::abs(old.bins - bins) < kSamePlace + bins / 4;
    });
    if (same == old_tracks_.end()) {
      tracks_.push_back({pulses[i], bins, NotePicker(memory_, kSureHeight), {}});
      for (const CycleSpan& span : earlier) {
        if (!can_read(span)) continue;
        const float level = level_of(reader_.envelopes(span));
        tracks_.back().picker.learn(spectrum_of(span, tracks_.back()), level);
        learn_background(span, level, tracks_.back());
      }
    } else {
      tracks_.push_back(*same);
      tracks_.back().pulse = pulses[i];
      tracks_.back().bins = bins;
    }
  }
  until_pulses_ = cycles_between_picks(pulses_.count());
  picks_spared_ = 0;
}

void CyclePicker::review_pulses(double period) {
  if (picks_spared_ == kMostPicksSpared || !pulses_.has_settled())
    return pick_pulses(period, earlier_);
  ++picks_spared_;
  until_pulses_ = cycles_between_picks(pulses_.count());
}

ChordSpectrum CyclePicker::spectrum_of(const CycleSpan& span, const Track& track) {
  if (is_tone(span)) return reader_.frame(span);
  return reader_.stretch(span, track.pulse.place, track.bins, track.picker.fft_size());
}

void CyclePicker::learn_background(const CycleSpan& span, float level, Track& track) {
  const double tail = kTailShare * track.bins;
  const double from = std::fmod(track.pulse.place + track.bins - tail, kCycleBins);
  track.background.learn(reader_.stretch(span, from, tail, track.background.fft_size()), level);
}

void CyclePicker::remember(const CycleSpan& span) {
  if (earlier_.full()) earlier_.erase(earlier_.begin());
  earlier_.push_back(span);
}

/// Adds the cycle to the means, unless start() has, and finds their pulses and notes in it.
void CyclePicker::hear_chords(const CycleSpan& span, const BandEnvelopes& bands) {
  const bool is_new = span.start > studied_until_;
  const float cycle_level = level_of(bands);
  if (!is_tone(span)) {
    pulses_.look_at(bands);
    if (is_new) {
      pulses_.learn();
      if (--until_pulses_ <= 0) review_pulses(span.length);
      remember(span);
      const bool due = --until_backgrounds_ <= 0;
      if (due) until_backgrounds_ = kCyclesBetweenBackgrounds;
      for (Track& track : tracks_) {
        if (due || track.background.count() < kCyclesToKnowBackground)
          learn_background(span, cycle_level, track);
      }
    }
  }
  spectra_.clear();
  for (std::size_t i = 0; i < tracks_.size(); ++i) {
    Track& track = tracks_[i];
    const ChordSpectrum spectrum = spectrum_of(span, track);
    const float level = is_tone(span) ? level_of(spectrum) : cycle_level;
    if (is_new || spectrum.fft_size != track.picker.fft_size()) track.picker.learn(spectrum, level);
    track.sounds = i == 0 || pulses_.sounds(track.pulse);
    if (track.sounds) hear_notes(span, i, spectrum, level);
    if (settings_.keep_spectra) spectra_.push_back(in_decibels(spectrum));
  }
}

void CyclePicker::hear_notes(const CycleSpan& span, std::size_t index,
                             const ChordSpectrum& spectrum, float level) {
  Track& track = tracks_[index];
  track.picker.update();
  track.notes.clear();
  std::size_t sure = 0;
  for (const NotePeak& peak : track.picker.peaks()) {
    if (track.notes.full() || sure == kMaxNotes) break;
    const double hz = track.picker.find(peak, spectrum, level);
    if (hz <= (track.notes.empty() ? 0 : track.notes.back().hz)) continue;
    const float weight = std::min(peak.weight, own_weight(span, index, peak, hz));
    if (weight > 0) track.notes.push_back({hz, weight});
    if (weight == 1) ++sure;
  }
  WeightedNote* best = std::ranges::max_element(track.notes, {}, &WeightedNote::weight);
  if (best != track.notes.end()) best->weight = std::min(1.0F, kBestNoteBoost * best->weight);
  if (best == track.notes.end() || best->weight < 1) track.literal = literal_notes(spectrum);
}

float CyclePicker::own_weight(const CycleSpan& span, std::size_t index, const NotePeak& peak,
                              double hz) const {
  if (is_tone(span)) return own_in_tone(span, peak, hz);
  if (is_loud(peak.strength)) return 1;
  const Track& before = tracks_[(index + tracks_.size() - 1) % tracks_.size()];
  return own_in_knock(peak, before.background.power_at(hz), tracks_[index].background.power_at(hz));
}

/// One, if all draws would be alike.
int CyclePicker::draws_for(const CycleSpan& span) const {
  const bool in_doubt = std::ranges::any_of(tracks_, [&](const Track& track) {
    return (tracks_.size() > 1 && (track.pulse.weight < 1 || track.pulse.jitter > 0)) ||
           std::ranges::any_of(track.notes, [](WeightedNote note) { return note.weight < 1; });
  });
  const double draws = std::ceil(std::max(kDrawsASecond * seconds_in(span.end() - span.start),
                                          1.0 * kMostDraws / settings_.window_cycles));
  return in_doubt ? std::min(static_cast<int>(draws), kMostDraws) : 1;
}

void CyclePicker::score_draws(int count, std::optional<double> centre_hz) {
  BoundedVector<Suavity, kMostDraws> scores;
  for (int i = 0; i < count; ++i) {
    write_draw(Draw(next_draw_ + i), centre_hz);
    scores.push_back(score(result_.cycle, settings_.scale));
  }
  result_.suavity = result_.variance = {};
  for (const auto part : kScores) {
    double& mean = result_.suavity.*part;
    for (const Suavity& draw : scores) mean += draw.*part / count;
    for (const Suavity& draw : scores) {
      result_.variance.*part += (draw.*part - mean) * (draw.*part - mean) / count;
    }
  }
  // Two draws are equally far from their mean, and rounding must not choose between them.
  int nearest = 0;
  for (int i = 1; i < count; ++i) {
    if (distance(scores[i], result_.suavity) < distance(scores[nearest], result_.suavity) - 1e-9) {
      nearest = i;
    }
  }
  if (nearest != count - 1) write_draw(Draw(next_draw_ + nearest), centre_hz);
  next_draw_ += count;
}

/// That of the written cycle, if no note is likely enough.
double CyclePicker::usual_centre_hz() const {
  double lowest_hz = std::numeric_limits<double>::infinity();
  for (const Track& track : tracks_) {
    const WeightedNote* note = std::ranges::find_if(
        track.notes, [](WeightedNote each) { return each.weight > kCentreWeight; });
    if (track.sounds && note != track.notes.end()) lowest_hz = std::min(lowest_hz, note->hz);
  }
  return std::isfinite(lowest_hz) ? lowest_hz : result_.cycle.tonal_centre_hz;
}

void CyclePicker::write_draw(Draw draw, std::optional<double> centre_hz) {
  result_.cycle.chords.clear();
  written_.clear();
  double lowest_hz = std::numeric_limits<double>::infinity();
  double lowest_literal_hz = lowest_hz;
  const float threshold = draw.note_threshold();
  for (std::size_t i = 0; i < tracks_.size(); ++i) {
    const Track& track = tracks_[i];
    if (i > 0 && !(track.sounds && track.pulse.weight > draw.pulse_threshold())) continue;
    Frequencies notes;
    for (const WeightedNote& note : track.notes) {
      if (note.weight > threshold && !notes.full()) notes.push_back(note.hz);
    }
    const double place = track.pulse.place + track.pulse.jitter * draw.lateness(i);
    if (!write_chord(place, notes.empty() ? track.literal : notes)) continue;
    written_.push_back(i);
    double& lowest = notes.empty() ? lowest_literal_hz : lowest_hz;
    lowest = std::min(lowest, result_.cycle.chords.back().notes_hz.front());
  }
  result_.cycle.tonal_centre_hz =
      centre_hz.value_or(std::isfinite(lowest_hz) ? lowest_hz : lowest_literal_hz);
}

void CyclePicker::write_literal(const CycleSpan& span, const Envelope& power,
                                std::optional<double> centre_hz) {
  result_.cycle.chords.clear();
  const auto pulses = literal_pulses(power);
  for (std::size_t i = 0; i < pulses.size(); ++i) {
    const ChordSpectrum spectrum =
        reader_.stretch(span, pulses[i], bins_until(pulses[i], pulses[(i + 1) % pulses.size()]));
    if (write_chord(pulses[i], literal_notes(spectrum)) && settings_.keep_spectra) {
      result_.spectra.push_back(in_decibels(spectrum));
    }
  }
  result_.cycle.tonal_centre_hz =
      centre_hz ? *centre_hz : literal_notes(reader_.whole_cycle(span)).front();
  result_.usual_centre_hz = result_.cycle.tonal_centre_hz;
  result_.suavity = score(result_.cycle, settings_.scale);
}

/// Refuses a pulse that has changed places with a close one: they are then the same.
bool CyclePicker::write_chord(double bin, const Frequencies& notes) {
  auto& chords = result_.cycle.chords;
  if (chords.empty()) origin_ = bin;
  const double pulse = chords.empty() ? 0 : bins_until(origin_, bin) / kCycleBins;
  if (!chords.empty() && (pulse <= chords.back().pulse || pulse >= 1 - 0.5 / kCycleRanges)) {
    return false;
  }
  chords.push_back({pulse, notes});
  return true;
}

}  // namespace suavity
