#include "suavity/signature/fine_meter.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "suavity/signal/frame_kernels.h"
#include "suavity/signal/kernels.h"
#include "suavity/signature/decibels.h"

namespace suavity {
namespace {

static_assert(kWideBands == kLanes);

/// A shorter rest of a recording says nothing of how its level varies.
constexpr std::size_t kLeastFrames = 4;
/// The flutter and the crest are of frames that last 13 ms and overlap. With their tapered
/// edges, neither a knock's place among them nor the beating of a tone's harmonics shows.
constexpr std::size_t kFlutterHop = 8;
/// The wide band from 750 Hz. Lower ones are too narrow to follow an impact.
constexpr std::size_t kFirstImpactBand = 3;

/// The sound has changed when two segments in a row lie this far outside the range of the ten
/// before, in so many bands. So a machine whose own cycle takes seconds does not change.
constexpr float kChangeDb = 1.5F;
constexpr int kChangedBands = 3;
constexpr std::size_t kLeastEarlierSegments = 3;

/// A bang has a crest of so many times that of any other segment, and so many decibels more.
constexpr float kBangRatio = 1.5F;
constexpr float kBangDb = 4;

constexpr float kMeanSquare = static_cast<float>(mean_square_of_hann_power(Spectra::kFrameLength));

float compressed(float db) { return std::log(db + kDeviationOffsetDb); }

template <std::size_t Size>
void expand(const std::array<float, Size>& from, double steps, std::array<float, Size>& to) {
  std::ranges::transform(from, to.begin(), [&](float value) {
    return quantised(std::max(0.0F, std::exp(value) - kDeviationOffsetDb), steps);
  });
}

template <std::size_t Size>
void mix(std::array<float, Size>& into, const std::array<float, Size>& other, float share) {
  kernels::blend(into, 1 - share, other.data(), share);
}

}  // namespace

void FineMeter::Measures::add(const Measures& other) {
  frames += other.frames;
  const float share = other.frames / frames;
  mix(cells, other.cells, share);
  mix(treble, other.treble, share);
  mix(sway, other.sway, share);
  mix(flutter, other.flutter, share);
  mix(crest, other.crest, share);
  if (other.envelope_spectra == 0) return;
  envelope_spectra += other.envelope_spectra;
  mix(envelope_spectrum, other.envelope_spectrum, other.envelope_spectra / envelope_spectra);
}

FineMeter::FineMeter(int sample_rate_hz, std::size_t bins)
    : band_count_(band_count(sample_rate_hz)),
      cell_count_(cell_count(bandwidth_hz_at(sample_rate_hz))),
      treble_(sample_rate_hz),
      spectrum_(bins),
      envelopes_(kSegmentFrames * kHopFrames),
      impact_envelope_(kImpactFrames),
      segments_(kWindowSegments) {}

void FineMeter::add_frame(RecentSound& sound, const BandPowers& bands) {
  kernels::blend(spectrum_, frames_ == 0 ? 0 : 1, sound.spectra().frame(0).data(), 1);
  bands_[frames_] = bands;

  const History<Lanes>& finest = sound.envelopes().level(0);
  static_assert(kImpactFrameSamples == 2 * kernels::kFrameSamples);
  std::array<Lanes, 2 * kHopFrames> room;
  const Lanes* powers = finest.view(finest.end() - std::ssize(room), room);
  for (std::size_t i = 0; i < kHopFrames; ++i) {
    envelopes_[frames_ * kHopFrames + i] = (powers[2 * i] + powers[2 * i + 1]) * 0.5F;
  }
  if (++frames_ == kSegmentFrames) close_segment(sound.fft());
}

void FineMeter::skip_frame() {
  // Better no fine signature than an old one.
  if (++skipped_ >= kWindowSegments * kSegmentFrames / 2) restart();
}

void FineMeter::finish(Fft& fft) {
  if (frames_ >= kLeastFrames) close_segment(fft);
}

void FineMeter::restart() {
  skipped_ = 0;
  if (frames_ == 0 && count_ == 0) return;
  frames_ = count_ = first_ = 0;
  treble_.take();
  std::ranges::fill(impact_envelope_, 0.0F);
  recent_.reset();
  stale_ = false;
}

void FineMeter::close_segment(Fft& fft) {
  Measures& segment = segments_[count_ % kWindowSegments];
  segment.frames = static_cast<float>(frames_);
  const float total = kernels::total(spectrum_) / segment.frames;
  const float least = kLeastShare * total + 1e-20F;
  measure_spectra(segment, least);
  measure_envelopes(segment, least * kMeanSquare);
  measure_impacts(segment, least * kMeanSquare, fft);
  whole_.add(segment);
  ++whole_segments_;
  frames_ = skipped_ = 0;
  ++count_;
  // The first of the two may hold some of the sound from before.
  if (has_changed()) first_ = count_ - 1;
  stale_ = true;
}

void FineMeter::measure_spectra(Measures& segment, float least) {
  const std::span cells(segment.cells.data(), cell_count_);
  to_cells(spectrum_, cells);
  for (float& cell : cells) cell = std::sqrt(cell * kMeanSquare / segment.frames);
  std::ranges::transform(treble_.take(), segment.treble.begin(),
                         [](float power) { return std::sqrt(power); });

  std::array<float, kSignatureBands * kSegmentFrames> octaves{};
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    for (std::size_t t = 0; t < frames_; ++t) {
      octaves[band * kSegmentFrames + t] = static_cast<float>(bands_[t][band]);
    }
  }
  kernels::log2_above(octaves, least, octaves.data());
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    const std::span levels(&octaves[band * kSegmentFrames], frames_);
    const float mean = std::accumulate(levels.begin(), levels.end(), 0.0F) / segment.frames;
    float squares = 0;
    for (const float level : levels) squares += (level - mean) * (level - mean);
    segment.sway[band] = compressed(kDecibelsAnOctave * std::sqrt(squares / (segment.frames - 1)));
    median_levels_[count_ % kWindowSegments][band] =
        kDecibelsAnOctave * kernels::nth_smallest(levels, frames_ / 2);
  }
}

void FineMeter::measure_envelopes(Measures& segment, float least) {
  std::array<Lanes, kSegmentFrames * kHopFrames / kFlutterHop> room;
  const std::size_t hops = frames_ * kHopFrames / kFlutterHop;
  for (std::size_t t = 0; t < hops; ++t)
    room[t] = mean({&envelopes_[t * kFlutterHop], kFlutterHop});
  const std::span levels(room.data(), hops - 2);
  for (std::size_t t = 0; t < levels.size(); ++t) {
    levels[t] = (room[t] + room[t + 2]) * 0.25F + room[t + 1] * 0.5F;
  }
  kernels::log2_above(levels, all_lanes(least));
  const Lanes usual = mean(levels);
  Lanes squares{};
  Lanes highest{};
  for (const Lanes& level : levels) {
    squares = squares + (level - usual) * (level - usual);
    highest = max(highest, level - usual);
  }
  for (std::size_t band = 0; band < kWideBands; ++band) {
    const float deviation = std::sqrt(squares[band] / static_cast<float>(levels.size()));
    segment.flutter[band] = compressed(kDecibelsAnOctave * deviation);
    segment.crest[band] = compressed(kDecibelsAnOctave * highest[band]);
  }
}

/// Each band counts by its own mean, so that impacts show in whichever is quiet enough.
void FineMeter::measure_impacts(Measures& segment, float least, Fft& fft) {
  const std::span powers(envelopes_.data(), frames_ * kHopFrames);
  const Lanes usual = mean(powers) + least;
  const Lanes weights =
      each_lane([&](std::size_t band) { return band < kFirstImpactBand ? 0 : 1 / usual[band]; });
  std::shift_left(impact_envelope_.begin(), impact_envelope_.end(), std::ssize(powers));
  const std::span fresh = std::span(impact_envelope_).last(powers.size());
  kernels::mix(powers, weights, fresh.data());
  for (float& value : fresh) value = std::sqrt(value);
  const float offset = kernels::total(fresh) / static_cast<float>(fresh.size());
  for (float& value : fresh) value -= offset;

  segment.envelope_spectra = count_ == 0 ? 0 : 1;
  if (count_ == 0) return;
  static const auto window = hann_window(kImpactFrames);
  fft.power_spectrum(impact_envelope_.data(), window, kImpactFrames, segment.envelope_spectrum);
}

bool FineMeter::has_changed() const {
  if (count_ < kLeastEarlierSegments + 2) return false;
  const auto level = [this](std::size_t age, std::size_t band) {
    return median_levels_[(count_ - 1 - age) % kWindowSegments][band];
  };
  int changed = 0;
  for (std::size_t band = 0; band < kSignatureBands; ++band) {
    float lowest = level(2, band);
    float highest = lowest;
    for (std::size_t age = 3; age < std::min(count_, kWindowSegments); ++age) {
      lowest = std::min(lowest, level(age, band));
      highest = std::max(highest, level(age, band));
    }
    const float low = std::min(level(0, band), level(1, band));
    const float high = std::max(level(0, band), level(1, band));
    if (low > highest + kChangeDb || high < lowest - kChangeDb) ++changed;
  }
  return changed >= kChangedBands;
}

/// A lone bang, or a recorder's click, is no part of a machine's sound. Two are.
std::size_t FineMeter::lone_bang(std::size_t first) const {
  for (std::size_t band = 0; first + 1 < count_ && band < kWideBands; ++band) {
    std::size_t highest = first;
    float next_db = 0;
    const auto crest_db = [&](std::size_t i) {
      return std::exp(segments_[i % kWindowSegments].crest[band]);
    };
    for (std::size_t i = first + 1; i < count_; ++i) {
      next_db = std::max(next_db, std::min(crest_db(i), crest_db(highest)));
      if (crest_db(i) > crest_db(highest)) highest = i;
    }
    if (crest_db(highest) > kBangRatio * next_db + kBangDb) return highest;
  }
  return count_;
}

FineMeter::Measures FineMeter::mean_from(std::size_t first) const {
  const std::size_t left_out = lone_bang(first);
  Measures mean;
  for (std::size_t i = first; i < count_; ++i) {
    if (i != left_out) mean.add(segments_[i % kWindowSegments]);
  }
  // It covers the time of the bang all the same.
  if (left_out < count_) mean.frames += segments_[left_out % kWindowSegments].frames;
  return mean;
}

const std::optional<FineSignature>& FineMeter::recent() {
  if (std::exchange(stale_, false)) {
    recent_ = describe(mean_from(std::max(first_, count_ - std::min(count_, kWindowSegments))));
  }
  return recent_;
}

std::optional<FineSignature> FineMeter::whole() const {
  const bool all_kept = whole_segments_ == count_ && count_ <= kWindowSegments;
  return describe(all_kept ? mean_from(0) : whole_);
}

std::optional<FineSignature> FineMeter::describe(const Measures& mean) const {
  if (mean.frames == 0) return std::nullopt;
  std::array<float, kMaxCells> cells;
  std::ranges::transform(mean.cells, cells.begin(), [](float value) { return value * value; });
  const FloorAndPeaks spectrum = find_floor_and_peaks({cells.data(), cell_count_});
  const float total = spectrum.total + 1e-20F;

  FineSignature fine;
  fine.seconds = quantised(static_cast<float>(seconds_in(mean.frames * Spectra::kHop)), 10);
  fine.level_dbfs = quantised(to_db(total), 2);
  for (std::size_t band = 0; band < band_count_; ++band) {
    const float treble = band < kSignatureBands ? 0 : mean.treble[band - kSignatureBands];
    const float power = band < kSignatureBands ? spectrum.floor[band] : treble * treble;
    fine.floor_db.push_back(
        quantised(std::clamp(to_db(power / total), kSignatureFloorDb, -kSignatureFloorDb), 2));
  }
  expand(mean.sway, 20, fine.sway_db);
  expand(mean.flutter, 20, fine.flutter_db);
  expand(mean.crest, 10, fine.crest_db);
  fine.peaks = spectrum.peaks;
  if (mean.envelope_spectra > 0) {
    fine.impacts = find_impacts(mean.envelope_spectrum, mean.envelope_spectra);
  }
  return fine;
}

}  // namespace suavity
