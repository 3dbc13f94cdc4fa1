#include "proto/convert.h"

#include <fmt/core.h>
#include <google/protobuf/stubs/common.h>
#include <google/protobuf/util/json_util.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "proto/time_messages.h"

namespace suavity::proto {
namespace {

double share(double value) { return rounded(value, 4); }
double decibels(double value) { return rounded(value, 1); }
double hertz(double value) { return rounded(value, 2); }

/// The decimal place of a period's seventh significant digit.
int period_decimals(double seconds) {
  if (!std::isnormal(seconds)) return 0;
  return 6 - static_cast<int>(std::floor(std::log10(std::abs(seconds))));
}

void add_steps(const StepSet& set, int steps, google::protobuf::RepeatedField<uint32_t>& field) {
  for (int step = 0; step < steps; ++step) {
    if (set[step]) field.Add(step);
  }
}

void fill(const Suavity& suavity, v1::Suavity& message) {
  message.set_rhythmic(share(suavity.rhythmic));
  message.set_tonal(share(suavity.tonal));
  message.set_harmonic(share(suavity.harmonic));
  message.set_overall(share(suavity.overall));
}

v1::Cycle::Basis basis_message(Basis basis) {
  switch (basis) {
    case Basis::kKnocks:
      return v1::Cycle::KNOCKS;
    case Basis::kTone:
      return v1::Cycle::TONE;
    case Basis::kShaft:
      return v1::Cycle::SHAFT;
    case Basis::kMainsHum:
      return v1::Cycle::MAINS_HUM;
  }
  return v1::Cycle::BASIS_UNSPECIFIED;
}

void fill(const Window& window, v1::Reading& message) {
  fill(window.suavity, *message.mutable_suavity());
  fill(window.spread, *message.mutable_spread());
  fill(window.uncertainty, *message.mutable_uncertainty());
  message.set_tonal_centre_hz(hertz(window.tonal_centre_hz));

  v1::Cycle& cycle = *message.mutable_cycle();
  const int decimals = period_decimals(window.period_seconds);
  cycle.set_period_seconds(rounded(window.period_seconds, decimals));
  cycle.set_period_stddev_seconds(rounded(window.period_stddev_seconds, decimals));
  cycle.set_count(static_cast<uint32_t>(std::min<std::int64_t>(window.count, UINT32_MAX)));
  cycle.set_confidence(share(window.confidence));
  cycle.set_basis(basis_message(window.basis));
  if (window.fundamental_hz) cycle.set_fundamental_hz(hertz(*window.fundamental_hz));
  if (window.rpm) cycle.set_rpm(rounded(*window.rpm, 2));
}

void fill(const SoundQuality& quality, v1::SoundQuality& message) {
  message.set_level_dba(decibels(quality.level_dba));
  message.set_loudness_sone(rounded(quality.loudness_sone, 3));
  if (quality.sharpness_acum) message.set_sharpness_acum(rounded(*quality.sharpness_acum, 3));
}

void fill(const Transition& transition, int steps, v1::Transition& message) {
  const Decomposition& parts = transition.decomposition;
  if (parts.transformation) message.set_transformation(to_string(*parts.transformation));
  add_steps(parts.added, steps, *message.mutable_added_steps());
  add_steps(parts.removed, steps, *message.mutable_removed_steps());
  message.set_suavity(share(transition.suavity));
}

void fill(const CycleDetail& detail, v1::CycleDetail& message) {
  const CycleScore& score = detail.score;
  message.set_period_seconds(
      rounded(detail.period_seconds, period_decimals(detail.period_seconds)));
  message.mutable_envelope()->Reserve(static_cast<int>(detail.envelope.size()));
  for (const float amplitude : detail.envelope) {
    message.add_envelope(static_cast<float>(share(amplitude)));
  }
  message.set_beats(score.beats);
  fill(score.suavity, *message.mutable_suavity());
  message.set_tonal_centre_hz(hertz(detail.cycle.tonal_centre_hz));
  message.set_scale_steps(score.steps);

  for (std::size_t i = 0; i < detail.cycle.chords.size(); ++i) {
    const Chord& chord = detail.cycle.chords[i];
    const ChordScore& chord_score = score.chords.at(i);
    // Rounding must not carry a pulse into the next cycle.
    message.add_pulses(std::min(share(chord.pulse), 0.9999));

    v1::Chord& chord_message = *message.add_chords();
    for (const double note_hz : chord.notes_hz) chord_message.add_notes_hz(hertz(note_hz));
    std::ranges::sort(*chord_message.mutable_notes_hz());
    add_steps(chord_score.compact_form, score.steps, *chord_message.mutable_steps());
    chord_message.set_easiness(chord_score.easiness);
    chord_message.set_suavity(share(chord_score.suavity));
    fill(chord_score.to_next, score.steps, *message.add_transitions());
  }
}

}  // namespace

double rounded(double value, int decimals) {
  constexpr std::array<double, 5> kUsual{1, 10, 100, 1000, 10000};
  const bool usual = decimals >= 0 && decimals < std::ssize(kUsual);
  const double factor = usual ? kUsual[decimals] : std::pow(10.0, decimals);
  return std::round(value * factor) / factor + 0.0;
}

v1::Reading::State to_message(State state) {
  switch (state) {
    case State::kAcquiring:
      return v1::Reading::ACQUIRING;
    case State::kRunning:
      return v1::Reading::RUNNING;
    case State::kAperiodic:
      return v1::Reading::APERIODIC;
    case State::kSilent:
      return v1::Reading::SILENT;
    case State::kNoSignal:
      return v1::Reading::NO_SIGNAL;
  }
  return v1::Reading::STATE_UNSPECIFIED;
}

v1::Method to_message(const Settings& settings) {
  v1::Method message;
  message.set_version(kMethodVersion);
  message.set_scale(settings.scale.name());
  message.set_tonal_centre(to_string(settings.tonal_centre));
  message.set_picking(to_string(settings.picking));
  message.set_window_cycles(settings.window_cycles);
  *message.mutable_min_period() = to_message(settings.min_period);
  *message.mutable_max_period() = to_message(settings.max_period);
  if (settings.rpm > 0) message.set_rpm(settings.rpm);
  if (settings.pulses_per_turn > 0) message.set_pulses_per_turn(settings.pulses_per_turn);
  return message;
}

v1::CycleDetail to_message(const CycleDetail& detail) {
  v1::CycleDetail message;
  fill(detail, message);
  return message;
}

v1::Reading to_message(const Reading& reading, const Settings& settings) {
  v1::Reading message = to_message_without_detail(reading, settings);
  if (reading.detail) fill(*reading.detail, *message.mutable_detail());
  return message;
}

v1::Reading to_message_without_detail(const Reading& reading, const Settings& settings) {
  v1::Reading message;
  *message.mutable_stream_time() = to_message(reading.stream_time);
  *message.mutable_duration() = to_message(reading.duration);
  *message.mutable_method() = to_message(settings);
  message.set_state(to_message(reading.state));
  message.set_received_share(share(reading.received_share));
  if (reading.state != State::kNoSignal) message.set_clipped_share(share(reading.clipped_share));
  if (reading.level_dbfs) message.set_level_dbfs(decibels(*reading.level_dbfs));
  if (reading.level_db_spl) message.set_level_db_spl(decibels(*reading.level_db_spl));
  if (reading.bandwidth_hz) message.set_bandwidth_hz(hertz(*reading.bandwidth_hz));
  if (reading.sound_quality) fill(*reading.sound_quality, *message.mutable_sound_quality());
  if (reading.window) fill(*reading.window, message);
  if (reading.signature) *message.mutable_signature() = to_message(*reading.signature);
  for (const Tone& tone : reading.prominent_tones) {
    v1::Tone& tone_message = *message.add_prominent_tones();
    tone_message.set_frequency_hz(hertz(tone.frequency_hz));
    tone_message.set_tone_to_noise_db(decibels(tone.tone_to_noise_db));
    tone_message.set_prominence_ratio_db(decibels(tone.prominence_ratio_db));
  }
  return message;
}

std::string to_json(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.preserve_proto_field_names = true;
  std::string json;
  const auto status = google::protobuf::util::MessageToJsonString(message, &json, options);
  if (!status.ok()) {
    throw std::invalid_argument(fmt::format("cannot write a {} as JSON: {}", message.GetTypeName(),
                                            status.message().as_string()));
  }
  return json;
}

void from_json(std::string_view json, google::protobuf::Message& message) {
  message.Clear();
  const auto status =
      google::protobuf::util::JsonStringToMessage({json.data(), json.size()}, &message);
  if (!status.ok()) {
    throw std::invalid_argument(fmt::format("not the JSON of a {}: {}", message.GetTypeName(),
                                            status.message().as_string()));
  }
}

}  // namespace suavity::proto
