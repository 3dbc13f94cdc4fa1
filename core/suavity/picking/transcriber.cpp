#include "suavity/picking/transcriber.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace suavity {
namespace {

/// 12 dB in a knock's short chord, and 24 dB in a tone's long frame, where a line stands far
/// higher.
constexpr float kSureHeight = 16;
constexpr float kSureHeightInTone = 256;

Envelope total_power(const BandEnvelopes& bands) {
  Envelope power;
  std::ranges::transform(bands, power.begin(), [](const Lanes& bin) { return sum(bin); });
  return power;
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

Transcriber::Transcriber(const Settings& settings, RecentSound& sound)
    : picking_(settings.picking),
      keep_spectra_(settings.keep_spectra),
      memory_(std::clamp(settings.window_cycles, 16, 256)),
      sound_(sound),
      chords_(sound.samples(), sound.fft(), sound.bandwidth_hz()),
      pulses_(memory_) {
  voices_.reserve(kCycleRanges);
  old_voices_.reserve(kCycleRanges);
}

void Transcriber::start(std::span<const CycleSpan> cycles) {
  voices_.clear();
  pulses_.reset();
  studied_until_ = cycles.back().start;
  if (picking_ == Picking::kAll) return;
  cycles = cycles.last(std::min<std::size_t>(cycles.size(), memory_));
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
    if (span.start < static_cast<double>(sound_.samples().begin())) continue;
    for (std::size_t i = 0; i < voices_.size(); ++i) {
      voices_[i].notes.learn(spectrum_of(span, i));
    }
  }
}

const Transcription& Transcriber::transcribe(const CycleSpan& span,
                                             std::optional<double> centre_hz) {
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

const Transcription& Transcriber::repeat(std::optional<double> centre_hz) {
  const Frequencies notes = voices_.front().notes.next_notes();
  if (!notes.empty()) {
    result_.cycle.chords.front().notes_hz = notes;
    result_.cycle.tonal_centre_hz = centre_hz.value_or(notes.front());
  }
  return result_;
}

BandEnvelopes Transcriber::envelopes_of(const CycleSpan& span) const {
  BandEnvelopes power;
  sound_.envelopes().sample(span.start, span.length / kCycleBins, power);
  return power;
}

/// A chord whose two pulses have stayed in place keeps what was learnt of its notes.
void Transcriber::pick_pulses(double period) {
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
    const double end = pulses[(i + 1) % pulses.size()].place();
    voices_.push_back({pulses[i], NotePicker(memory_, kSureHeight)});
    for (std::size_t old = 0; old < old_voices_.size(); ++old) {
      if (bins_apart(old_voices_[old].pulse.place(), pulses[i].place()) < kSamePlace &&
          bins_apart(old_voices_[(old + 1) % old_voices_.size()].pulse.place(), end) < kSamePlace) {
        voices_.back().notes = old_voices_[old].notes;
      }
    }
  }
  until_pick_ = std::clamp(static_cast<int>(samples_in(0.5) / period), 1, 16);
}

ChordSpectrum Transcriber::spectrum_between(const CycleSpan& span, double from_bin, double to_bin,
                                            std::size_t usual_size) {
  const double length = bins_until(from_bin, to_bin) / kCycleBins * span.length;
  double start = span.start + from_bin / kCycleBins * span.length;
  // The last chord runs into the next cycle. If that has not come, the one before stands in.
  if (start + 0.85 * length > static_cast<double>(sound_.samples().end())) start -= span.length;
  return chords_.chord(start, length, ChordAnalyser::fft_size(length, usual_size));
}

ChordSpectrum Transcriber::spectrum_of(const CycleSpan& span, std::size_t voice) {
  // A steady tone is one unbroken chord, which a long frame resolves better than a cycle can.
  if (span.frame_age >= 0) return {sound_.spectra().frame(span.frame_age), Spectra::kFrameLength};
  const double end = voices_[(voice + 1) % voices_.size()].pulse.place();
  return spectrum_between(span, voices_[voice].pulse.place(), end, voices_[voice].notes.fft_size());
}

void Transcriber::write_significant(const CycleSpan& span, const BandEnvelopes& power,
                                    bool is_new) {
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
    const ChordSpectrum spectrum = spectrum_of(span, i);
    if (is_new || spectrum.fft_size != voice.notes.fft_size()) voice.notes.learn(spectrum);
    const auto sounding = is_tone ? PulsePicker::Sounding{} : pulses_.find(voice.pulse);
    if (i > 0 && !sounding.present) continue;

    voice.notes.listen(spectrum);
    Frequencies notes = voice.notes.next_notes();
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

void Transcriber::write_literal(const CycleSpan& span, const Envelope& power) {
  const auto pulses = literal_pulses(power);
  for (std::size_t i = 0; i < pulses.size(); ++i) {
    const ChordSpectrum spectrum =
        spectrum_between(span, pulses[i], pulses[(i + 1) % pulses.size()], 0);
    write_chord(pulses[i], literal_notes(spectrum), spectrum);
  }
  result_.cycle.tonal_centre_hz =
      literal_notes(chords_.whole_cycle(span.start, span.length)).front();
}

void Transcriber::write_chord(double bin, const Frequencies& notes, const ChordSpectrum& spectrum) {
  auto& chords = result_.cycle.chords;
  if (chords.empty()) origin_ = bin;
  const double pulse = chords.empty() ? 0 : bins_until(origin_, bin) / kCycleBins;
  // In a noisy cycle two close pulses can change places; then they are one.
  if (!chords.empty() && (pulse <= chords.back().pulse || pulse >= 1 - 0.5 / kCycleRanges)) return;
  chords.push_back({pulse, notes});
  if (keep_spectra_) result_.spectra.push_back(in_decibels(spectrum));
}

}  // namespace suavity
