#include "suavity/picking/cycle_reader.h"

#include <algorithm>
#include <cmath>

namespace suavity {
namespace {

/// A lock's first cycle may begin this share of itself before the sound does.
constexpr double kMostMissingStart = 0.1;
/// A chord's window weighs next to nothing after this share of it.
constexpr double kHeardShare = 0.85;
/// What stands in is at most this many steps of a cycle, or of a frame, away.
constexpr int kFurthestStandIn = 4;
/// A fast machine's cycles are stepped over by about this many samples, to get clear of a dropout.
constexpr double kLeastStep = samples_in(0.06);

/// The whole number of cycles, in samples, by which to look for a stand-in.
double step_for(const CycleSpan& span) { return span.length * std::ceil(kLeastStep / span.length); }

}  // namespace

CycleReader::CycleReader(RecentSound& sound, bool conceals)
    : sound_(sound),
      conceals_(conceals),
      chords_(sound.samples(), sound.fft(), sound.bandwidth_hz()) {}

bool CycleReader::can_read(const CycleSpan& span) const {
  return span.start >= sound_.earliest(span.length, kCycleBins) - kMostMissingStart * span.length;
}

double CycleReader::lost_share(double start, double length) const {
  return conceals_ ? sound_.dropouts().share(start, start + length) : 0;
}

BandEnvelopes CycleReader::envelopes(const CycleSpan& span) const {
  const double bin_length = span.length / kCycleBins;
  BandEnvelopes power;
  sound_.envelopes().sample(span.start, bin_length, power);
  if (lost_share(span.start, span.length) == 0) return power;

  const double earliest = sound_.earliest(span.length, kCycleBins);
  for (int bin = 0; bin < kCycleBins; ++bin) {
    // An envelope's smoothing spreads a dropout by a bin each way.
    const auto is_lost = [&](double place) {
      return lost_share(place - bin_length, 2 * bin_length) > 0;
    };
    double place = span.start + bin * bin_length;
    if (!is_lost(place)) continue;
    for (int back = 0; back < kFurthestStandIn && is_lost(place); ++back) place -= step_for(span);
    if (place >= earliest && !is_lost(place)) {
      sound_.envelopes().sample(place, bin_length, {&power[bin], 1});
    } else if (bin > 0) {
      power[bin] = power[bin - 1];
    }
  }
  return power;
}

ChordSpectrum CycleReader::stretch(const CycleSpan& span, double from_bin, double bins,
                                   std::size_t usual_size) {
  const double length = bins / kCycleBins * span.length;
  double start = span.start + from_bin / kCycleBins * span.length;
  // The last chord runs into the next cycle. If that has not come, the one before stands in.
  if (start + kHeardShare * length > sound_.now()) start -= span.length;

  double least_lost = lost_share(start, length);
  double earlier = start;
  for (int back = 0; back < kFurthestStandIn && least_lost > 0; ++back) {
    earlier -= step_for(span);
    if (earlier < static_cast<double>(sound_.samples().begin())) break;
    if (const double lost = lost_share(earlier, length); lost < least_lost / 2) {
      least_lost = lost;
      start = earlier;
    }
  }
  return chords_.chord(start, length, ChordAnalyser::fft_size(length, usual_size));
}

ChordSpectrum CycleReader::whole_cycle(const CycleSpan& span) {
  return chords_.whole_cycle(span.start, span.length);
}

ChordSpectrum CycleReader::frame(const CycleSpan& span) const {
  const Spectra& spectra = sound_.spectra();
  constexpr auto kLength = static_cast<double>(Spectra::kFrameLength);
  const auto own = static_cast<std::size_t>(span.frame_age);
  const std::size_t end = std::min(own + 1 + kFurthestStandIn, spectra.count());
  std::size_t age = own;
  while (age < end && lost_share(spectra.centre(age) - kLength / 2, kLength) > 0) ++age;
  return {spectra.frame(age < end ? age : own), Spectra::kFrameLength};
}

}  // namespace suavity
