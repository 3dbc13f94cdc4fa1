#include "suavity/analysis/cycle_picker.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

namespace suavity {
namespace {

/// 12 dB in a knock's short chord, and 24 dB in a tone's long frame, where a line stands far
/// higher.
constexpr float kSureHeight = 16;
constexpr float kSureHeightInTone = 256;

/// So that the first cycle's bar is a half.
constexpr double kFirstBar = 2.5 - std::numbers::phi;

Envelope total_power(const BandEnvelopes& bands) {
  Envelope power;
  std::ranges::transform(bands, power.begin(), [](const Lanes& bin) { return sum(bin); });
  return power;
}

/// A chord lasts until the next pulse, and beyond it as far as that pulse is in doubt.
double chord_bins(const Pulses& pulses, std::size_t first) {
  double bins = 0;
  double unbroken = 1;
  for (std::size_t i = first; i < pulses.size(); ++i) {
    const Pulse& next = pulses[(i + 1) % pulses.size()];
    bins += unbroken * bins_until(pulses[i].place(), next.place());
    unbroken = std::min(unbroken, std::clamp(1 - 2 * next.share, 0.0, 1.0));
  }
  return bins;
}

Spectrum in_decibels(const ChordSpectrum& spectrum) {
  const float strongest = std::ranges::max(spectrum.power) + 1e-30F;
  Spectrum result{spectrum.bin_hz(), std::vector<float>(spectrum.power.size())};
  kernels::log2_above(spectrum.power, 1e-12F * strongest + 1e-35F, result.power_db.data());
  const float top = std::ranges::max(result.power_db);
  for (float& value : result.power_db) value = 3.0103F * (value - top);
  return result;
}

}  // namespace

CyclePicker::CyclePicker(const Settings& settings, RecentSound& sound)
    : picking_(settings.picking),
      keep_spectra_(settings.keep_spectra),
      memory_(std::clamp(settings.window_cycles, 16, 256)),
      sound_(sound),
      chords_(sound.samples(), sound.fft(), sound.bandwidth_hz()),
      pulses_(memory_) {
  voices_.reserve(kCycleRanges);
  old_voices_.reserve(kCycleRanges);
}

bool CyclePicker::can_read(const CycleSpan& span) const {
  return span.start >= sound_.earliest(span.length, kCycleBins) - 0.1 * span.length;
}

void CyclePicker::start(std::span<const CycleSpan> cycles) {
  voices_.clear();
  pulses_.reset();
  bar_ = kFirstBar;
  studied_until_ = cycles.back().start;
  if (picking_ == Picking::kAll) return;
  cycles = cycles.last(std::min<std::size_t>(cycles.size(), memory_));
  while (cycles.size() > 1 && !can_read(cycles.front())) cycles = cycles.subspan(1);
  if (cycles.back().frame_age >= 0) {
    voices_.push_back({{}, NotePicker(memory_, kSureHeightInTone)});
  } else {
    for (const CycleSpan& span : cycles) {
      pulses_.look_at(envelopes_of(span));
      pulses_.learn();
    }
    pick_pulses(cycles.back().length);
  }
  for (const CycleSpan& span : cycles) {
    for (Voice& voice : voices_) voice.notes.learn(spectrum_of(span, voice));
  }
}

const PickedCycle& CyclePicker::pick(const CycleSpan& span, std::optional<double> centre_hz) {
  const BandEnvelopes bands = envelopes_of(span);
  const Envelope power = total_power(bands);
  result_.cycle.chords.clear();
  result_.cycle.tonal_centre_hz = 0;
  result_.spectra.clear();
  if (picking_ == Picking::kAll) {
    write_literal(span, power);
  } else {
    write_significant(span, bands, span.start > studied_until_);
  }
  if (centre_hz) result_.cycle.tonal_centre_hz = *centre_hz;
  const auto first = static_cast<int>(std::lround(origin_) + kCycleBins) % kCycleBins;
  std::ranges::rotate_copy(power, power.begin() + first, result_.envelope.begin());
  return result_;
}

const PickedCycle& CyclePicker::repeat(std::optional<double> centre_hz) {
  move_bar();
  const Frequencies notes = voices_.front().notes.notes(bar_);
  if (!notes.empty()) {
    result_.cycle.chords.front().notes_hz = notes;
    result_.cycle.tonal_centre_hz = centre_hz.value_or(notes.front());
  }
  return result_;
}

/// Steps of the golden ratio cover 0 to 1 evenly in any run of cycles.
void CyclePicker::move_bar() {
  bar_ += std::numbers::phi - 1;
  if (bar_ >= 1) --bar_;
}

BandEnvelopes CyclePicker::envelopes_of(const CycleSpan& span) const {
  BandEnvelopes power;
  sound_.envelopes().sample(span.start, span.length / kCycleBins, power);
  return power;
}

/// A chord that has stayed in place keeps what was learnt of its notes.
void CyclePicker::pick_pulses(double period) {
  constexpr double kSamePlace = 1.0 * kCycleBins / kCycleRanges;
  Pulses pulses = pulses_.pick(period);
  if (!voices_.empty()) {
    // Of two nearly equal pulses, the one that came first stays first.
    const auto distance = [&](const Pulse& p) {
      return bins_apart(p.place(), voices_[0].pulse.place());
    };
    Pulse* first = std::ranges::min_element(pulses, {}, distance);
    if (distance(*first) < kSamePlace) std::ranges::rotate(pulses, first);
  }
  voices_.swap(old_voices_);
  voices_.clear();
  for (std::size_t i = 0; i < pulses.size(); ++i) {
    voices_.push_back({pulses[i], NotePicker(memory_, kSureHeight), chord_bins(pulses, i)});
    Voice& voice = voices_.back();
    for (const Voice& old : old_voices_) {
      if (bins_apart(old.pulse.place(), voice.pulse.place()) < kSamePlace &&
          std::abs(old.bins - voice.bins) < kSamePlace + voice.bins / 4) {
        voice.notes = old.notes;
      }
    }
  }
  until_pick_ =
      std::clamp(static_cast<int>(samples_in(1) / period), 1, std::max(1, pulses_.count() / 2));
}

ChordSpectrum CyclePicker::spectrum_from(const CycleSpan& span, double from_bin, double bins,
                                         std::size_t usual_size) {
  const double length = bins / kCycleBins * span.length;
  double start = span.start + from_bin / kCycleBins * span.length;
  // The last chord runs into the next cycle. If that has not come, the one before stands in.
  if (start + 0.85 * length > static_cast<double>(sound_.samples().end())) start -= span.length;
  return chords_.chord(start, length, ChordAnalyser::fft_size(length, usual_size));
}

ChordSpectrum CyclePicker::spectrum_of(const CycleSpan& span, const Voice& voice) {
  // A steady tone is one unbroken chord, which a long frame resolves better than a cycle can.
  if (span.frame_age >= 0) return {sound_.spectra().frame(span.frame_age), Spectra::kFrameLength};
  return spectrum_from(span, voice.pulse.place(), voice.bins, voice.notes.fft_size());
}

void CyclePicker::write_significant(const CycleSpan& span, const BandEnvelopes& power,
                                    bool is_new) {
  move_bar();
  const bool is_tone = span.frame_age >= 0;
  if (!is_tone) pulses_.look_at(power);
  if (is_new && !is_tone) {
    pulses_.learn();
    if (--until_pick_ <= 0) pick_pulses(span.length);
  }
  double lowest_hz = std::numeric_limits<double>::infinity();
  double lowest_literal_hz = lowest_hz;
  for (std::size_t i = 0; i < voices_.size(); ++i) {
    Voice& voice = voices_[i];
    const ChordSpectrum spectrum = spectrum_of(span, voice);
    if (is_new || spectrum.fft_size != voice.notes.fft_size()) voice.notes.learn(spectrum);
    const auto sounding = is_tone ? PulsePicker::Sounding{} : pulses_.find(voice.pulse);
    if (i > 0 && !(sounding.present && voice.pulse.share > bar_)) continue;

    voice.notes.find_in(spectrum);
    Frequencies notes = voice.notes.notes(bar_);
    if (notes.empty()) {
      notes = literal_notes(spectrum);
      lowest_literal_hz = std::min(lowest_literal_hz, notes.front());
    } else {
      lowest_hz = std::min(lowest_hz, notes.front());
    }
    write_chord(sounding.place, notes, spectrum);
  }
  result_.cycle.tonal_centre_hz = std::isfinite(lowest_hz) ? lowest_hz : lowest_literal_hz;
}

void CyclePicker::write_literal(const CycleSpan& span, const Envelope& power) {
  const auto pulses = literal_pulses(power);
  for (std::size_t i = 0; i < pulses.size(); ++i) {
    const ChordSpectrum spectrum =
        spectrum_from(span, pulses[i], bins_until(pulses[i], pulses[(i + 1) % pulses.size()]), 0);
    write_chord(pulses[i], literal_notes(spectrum), spectrum);
  }
  result_.cycle.tonal_centre_hz =
      literal_notes(chords_.whole_cycle(span.start, span.length)).front();
}

void CyclePicker::write_chord(double bin, const Frequencies& notes, const ChordSpectrum& spectrum) {
  auto& chords = result_.cycle.chords;
  if (chords.empty()) origin_ = bin;
  const double pulse = chords.empty() ? 0 : bins_until(origin_, bin) / kCycleBins;
  // In a noisy cycle two close pulses can change places; then they are one.
  if (!chords.empty() && (pulse <= chords.back().pulse || pulse >= 1 - 0.5 / kCycleRanges)) return;
  chords.push_back({pulse, notes});
  if (keep_spectra_) result_.spectra.push_back(in_decibels(spectrum));
}

}  // namespace suavity
