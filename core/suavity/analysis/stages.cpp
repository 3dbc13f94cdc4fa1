#include "suavity/analysis/stages.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// A machine that is silent for a cycle, and for this long, has stopped.
constexpr double kShortestStop = samples_in(0.25);

PeriodRange search_range(const Settings& settings) {
  if (settings.rpm > 0) {
    // A four-stroke engine with an odd number of cylinders repeats after two turns.
    const bool takes_two = std::fmod(settings.pulses_per_turn, 1) != 0 &&
                           2 * std::chrono::minutes(1) / settings.rpm <= kLongestPeriod;
    const double turns = takes_two ? 2 : 1;
    const double nameplate = samples_in(turns * 60 / settings.rpm);
    return {nameplate / 1.1, nameplate / 0.9, turns};
  }
  using Seconds = std::chrono::duration<double>;
  return {samples_in(Seconds(settings.min_period).count()),
          samples_in(Seconds(settings.max_period).count())};
}

std::array<float, kCycleRanges> in_ranges(const Envelope& power) {
  constexpr std::size_t kWidth = kCycleBins / kCycleRanges;
  std::array<float, kCycleRanges> ranges{};
  for (std::size_t range = 0; range < kCycleRanges; ++range) {
    const float* bins = &power[range * kWidth];
    ranges[range] = std::accumulate(bins, bins + kWidth, 0.0F);
  }
  const float mean = std::accumulate(ranges.begin(), ranges.end(), 1e-30F) / kCycleRanges;
  for (float& range : ranges) range /= mean;
  return ranges;
}

void describe_timbre(const std::optional<Timbre>& timbre, Reading& reading) {
  if (!timbre) return;
  reading.signature = Signature{timbre->bands_db, std::nullopt, timbre->fine};
  const std::size_t count = std::min(timbre->tones.size(), kMaxProminentTones);
  reading.prominent_tones.assign(timbre->tones.begin(), timbre->tones.begin() + count);
}

}  // namespace

Stages::Stages(const Settings& settings, int sample_rate_hz)
    : settings_(settings),
      range_(search_range(settings)),
      sound_(range_.longest, bandwidth_hz_at(sample_rate_hz)),
      finder_(range_, settings.pulses_per_turn, sound_),
      picker_(settings_, sound_),
      timbre_(sample_rate_hz, sound_),
      window_(settings.window_cycles),
      centre_(settings.window_cycles / 2.0),
      mean_spectrum_(sound_.spectra().bins()) {}

void Stages::hear(const Intake::Block& block) {
  static const double silence = std::pow(10.0, kSilenceDbfs / 10);
  unheard_ += block.tally;
  if (!block.source.empty()) timbre_.add_source(block.source, 1 - block.tally.received_share());
  if (block.sound.empty()) return;
  const Tally tally = std::exchange(unheard_, {});
  const double start = sound_.now();
  const double end = start + static_cast<double>(block.sound.size());
  if (tally.lost > 0) damage_.note(start, end + kBlock, 1 - tally.received_share());
  if (tally.lost > 0 && tally.received == 0) sound_.dropouts().note(start, end);
  if (tally.power() >= silence) {
    sounding_ += end - start;
    sound_until_ = end;
  }

  const double silent_for = end - sound_until_;
  const bool stopped =
      silent_for > std::max(kShortestStop, range_.longest) || sound_until_ <= sound_since_;
  if (stopped) forget(end);
  if (const auto period = finder_.period();
      period && silent_for > std::max(kShortestStop, *period)) {
    finder_.release();
  }
  for (std::size_t at = 0; at < block.sound.size(); at += kBlock) {
    const bool new_frame = sound_.append(block.sound.subspan(at, kBlock));
    if (stopped) continue;
    if (new_frame) timbre_.add_frame();
    find_cycles(false);
  }
}

void Stages::finish(std::span<const float> last_block) {
  sound_.append(last_block.first(kBlock));
  if (sound_until_ > sound_since_) find_cycles(true);
  rescore_short_lock();
  timbre_.finish();
  finished_ = true;
}

void Stages::restart() {
  forget(sound_.now());
  finder_.restart();
  sound_.restart();
}

/// What comes after `until` is a new sound, whose readings owe nothing to the last.
void Stages::forget(double until) {
  sound_since_ = until;
  has_locked_ = false;
  timbre_.restart();
}

void Stages::start_scoring(std::span<const CycleSpan> cycles) {
  window_.clear();
  centre_ = Vote(settings_.window_cycles / 2.0);
  picker_.start(cycles);
}

void Stages::find_cycles(bool ending) {
  const CycleFinder::Found found = finder_.update(ending);
  if (found.new_lock) {
    has_locked_ = true;
    overview_.start_lock(*finder_.period(), finder_.gearing());
    start_scoring(found.cycles);
    first_cycles_.clear();
    cycles_reported_ = 0;
  }
  for (const CycleSpan& span : found.cycles) {
    overview_.cover(span);
    if (!picker_.can_read(span) || damage_.spoils(span.start, span.end())) continue;
    if (!first_cycles_.full()) first_cycles_.push_back(span);
    score_cycles(span);
  }
}

/// The first cycles of a lock were judged by those before them alone. In a short recording they
/// are all there is, so each is judged again by them all.
void Stages::rescore_short_lock() {
  const auto can_read = [&](const CycleSpan& span) { return picker_.can_read(span); };
  if (first_cycles_.empty() || first_cycles_.full() || first_cycles_.front().frame_age >= 0 ||
      !std::ranges::all_of(first_cycles_, can_read)) {
    return;
  }
  overview_.rewind_lock();
  start_scoring(first_cycles_);
  for (std::size_t i = 0; i < first_cycles_.size(); ++i) {
    score_cycles(first_cycles_[i]);
    if (i < cycles_reported_) window_.mark_reading();
  }
}

void Stages::score_cycles(const CycleSpan& run) {
  // A fast tone's cycles share a spectrum, and only the literal reading tells them apart.
  const int groups = settings_.picking == Picking::kAll ? run.repeats : 1;
  const std::optional<double> centre_hz = tonal_centre_hz();
  CycleSpan span = run;
  span.repeats = run.repeats / groups;
  for (int group = 0; group < groups; ++group, span.start = span.end()) {
    latest_ = &picker_.pick(span, centre_hz);
    const CycleRecord record{.suavity = latest_->suavity,
                             .variance = latest_->variance,
                             .evidence = latest_->evidence,
                             .period_seconds = seconds_in(run.length),
                             .confidence = run.match,
                             .independence = 1.0F / static_cast<float>(span.repeats),
                             .envelope = in_ranges(latest_->envelope)};
    window_.add(record, span.repeats);
    centre_.add(latest_->usual_centre_hz, span.repeats);
    overview_.add(span, *latest_, record);
  }
  latest_span_ = run;
}

/// Nothing where the lowest note is to be taken: by choice, or for want of a prominent tone.
std::optional<double> Stages::tonal_centre_hz() {
  using enum TonalCentre::Rule;
  const TonalCentre::Rule rule = settings_.tonal_centre.rule;
  if (rule == kLowest) return std::nullopt;
  if (rule == kFixed) return settings_.tonal_centre.fixed_hz;

  const Spectra& spectra = sound_.spectra();
  if (spectra.count() > 0 && spectra.centre(0) >= prominent_at_ + 2 * Spectra::kHop) {
    prominent_at_ = spectra.centre(0);
    spectra.mean(spectra.count(), mean_spectrum_);
    const Tones tones = prominent_tones(mean_spectrum_, Spectra::kBinHz);
    const auto margin = rule == kToneToNoise ? tone_to_noise_margin_db : prominence_ratio_margin_db;
    const Tone* best = std::ranges::max_element(tones, {}, margin);
    prominent_hz_.reset();
    if (best != tones.end() && margin(*best) >= 0) prominent_hz_ = best->frequency_hz;
  }
  return prominent_hz_;
}

/// While more may come, the longest period gets the three cycles that it needs.
bool Stages::long_enough_to_tell(double sounding) const {
  return sounding >= std::max(samples_in(0.9), 3 * (finished_ ? range_.shortest : range_.longest));
}

void Stages::describe_interval(Reading& reading) {
  const std::optional<Timbre> timbre = timbre_.take_interval();
  const std::optional<double> period = finder_.period();
  const bool running = period && window_.sums().count() > 0 &&
                       sound_.now() - latest_span_.end() < samples_in(1.5) + 4 * *period;
  // A slow machine can be silent for a whole interval between two knocks.
  const bool between_knocks =
      running && seconds_in(*period) > std::chrono::duration<double>(reading.duration).count();
  if (*reading.level_dbfs < kSilenceDbfs && !between_knocks) {
    reading.state = State::kSilent;
  } else {
    const bool decided = has_locked_ || long_enough_to_tell(sound_.now() - sound_since_);
    reading.state = decided ? State::kAperiodic : State::kAcquiring;
    describe_timbre(timbre, reading);
    if (running) {
      describe_cycles(window_.sums(), centre_, finder_.gearing(), *latest_,
                      seconds_in(latest_span_.length), reading);
    }
  }
  window_.mark_reading();
  cycles_reported_ = first_cycles_.size();
}

void Stages::describe_whole(Reading& reading) const {
  if (sounding_ == 0 && *reading.level_dbfs < kSilenceDbfs) {
    reading.state = State::kSilent;
    return;
  }
  reading.state = long_enough_to_tell(sound_.now()) ? State::kAperiodic : State::kAcquiring;
  describe_timbre(timbre_.whole(), reading);
  const Overview::Run* run = overview_.main_run();
  if (run != nullptr && run->sums.count() >= 3 && overview_.covered() >= sounding_ / 2) {
    describe_cycles(run->sums, run->centre, run->gearing, run->typical,
                    run->typical_record.period_seconds, reading);
  }
}

void Stages::describe_cycles(const CycleSums& sums, const Vote& centre, const Gearing& gearing,
                             const PickedCycle& example, double example_seconds,
                             Reading& reading) const {
  reading.state = State::kRunning;
  reading.window = sums.window();
  reading.window->tonal_centre_hz = centre.winner_hz();
  describe_speed(gearing, *reading.window);
  if (reading.signature) {
    reading.signature->envelope_db = sums.envelope_db();
    if (reading.window->basis == Basis::kKnocks) {
      reading.signature->knock_period_seconds = static_cast<float>(reading.window->period_seconds);
    }
  }

  CycleDetail& detail = reading.detail.emplace();
  detail.period_seconds = example_seconds;
  const float highest = kernels::highest(example.envelope) + 1e-30F;
  detail.envelope.reserve(example.envelope.size());
  for (const float power : example.envelope) detail.envelope.push_back(std::sqrt(power / highest));
  detail.cycle = example.cycle;
  detail.score = explain(example.cycle, settings_.scale);
  detail.spectra = example.spectra;
}

}  // namespace suavity
