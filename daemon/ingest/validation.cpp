#include "daemon/ingest/validation.h"

#include <fmt/format.h>

#include <algorithm>

#include "daemon/api/fields.h"
#include "daemon/support/clock.h"
#include "daemon/support/status.h"
#include "daemon/support/text.h"
#include "proto/rules.h"
#include "proto/signature.h"
#include "suavity/v1/source.pb.h"

namespace suavity::daemon {
namespace {

// Far beyond what sound gives, and small enough for any sum.
constexpr double kMaxDecibels = 1000;
constexpr double kMaxHertz = 1e6;
constexpr double kMaxSeconds = 1e6;
constexpr double kMaxNumber = 1e12;
constexpr std::size_t kMaxNameBytes = 64;
constexpr int kMaxLabels = 32;

[[noreturn]] void fail(const std::string& message) { throw Error(Code::kInvalidArgument, message); }

void check(std::string_view field, double value, double min, double max) {
  // Written so that NaN fails.
  if (!(value >= min && value <= max)) {
    fail(fmt::format("{} is {}; it must be from {} to {}", field, value, min, max));
  }
}

void check_share(std::string_view field, double value) { check(field, value, 0, 1); }

void check_decibels(std::string_view field, double value) {
  check(field, value, -kMaxDecibels, kMaxDecibels);
}

void check_count(std::string_view field, int count, int max) {
  if (count > max) fail(fmt::format("{} has {} items; the limit is {}", field, count, max));
}

template <typename List>
void check_list(std::string_view field, const List& values, int max_count, double min, double max) {
  check_count(field, values.size(), max_count);
  for (const auto value : values) check(field, value, min, max);
}

void check_duration(std::string_view field, const google::protobuf::Duration& duration) {
  if (duration.seconds() < 0 || duration.seconds() > kTimeRangeSeconds || duration.nanos() < 0 ||
      duration.nanos() >= kSecondNs) {
    fail(fmt::format("{} must be a valid duration from 0 to 145 years", field));
  }
}

void check_scores(std::string_view field, const v1::Suavity& scores) {
  const auto check_score = [&](std::string_view name, double value) {
    if (!(value >= 0 && value <= 1)) check_share(fmt::format("{}.{}", field, name), value);
  };
  check_score("rhythmic", scores.rhythmic());
  check_score("tonal", scores.tonal());
  check_score("harmonic", scores.harmonic());
  check_score("overall", scores.overall());
}

void check_method(const v1::Method& method) {
  check_text("method.scale", method.scale(), kMaxNameBytes);
  check_text("method.tonal_centre", method.tonal_centre(), kMaxNameBytes);
  check_text("method.picking", method.picking(), kMaxNameBytes);
  check_duration("method.min_period", method.min_period());
  check_duration("method.max_period", method.max_period());
  check("method.rpm", method.rpm(), 0, kMaxNumber);
  check("method.pulses_per_turn", method.pulses_per_turn(), 0, kMaxNumber);
}

void check_detail(const v1::CycleDetail& detail) {
  constexpr int kMaxPulses = 16;
  constexpr int kMaxSteps = 1024;
  check("detail.period_seconds", detail.period_seconds(), 0, kMaxSeconds);
  check_list("detail.envelope", detail.envelope(), 128, 0, 1);
  check_list("detail.pulses", detail.pulses(), kMaxPulses, 0, 1);
  check_scores("detail.suavity", detail.suavity());
  check("detail.tonal_centre_hz", detail.tonal_centre_hz(), 0, kMaxHertz);
  check("detail.scale_steps", detail.scale_steps(), 0, kMaxSteps);
  check("detail.beats", detail.beats(), 0, 1 << 16);
  check_count("detail.chords", detail.chords_size(), kMaxPulses);
  for (const v1::Chord& chord : detail.chords()) {
    check_list("detail.chords.notes_hz", chord.notes_hz(), 10, 0, kMaxHertz);
    check_list("detail.chords.steps", chord.steps(), kMaxSteps, 0, kMaxSteps);
    check_share("detail.chords.suavity", chord.suavity());
  }
  check_count("detail.transitions", detail.transitions_size(), kMaxPulses);
  for (const v1::Transition& transition : detail.transitions()) {
    check_text("detail.transitions.transformation", transition.transformation(), kMaxNameBytes);
    check_list("detail.transitions.added_steps", transition.added_steps(), kMaxSteps, 0, kMaxSteps);
    check_list("detail.transitions.removed_steps", transition.removed_steps(), kMaxSteps, 0,
               kMaxSteps);
    check_share("detail.transitions.suavity", transition.suavity());
  }
}

void check_state(const v1::Reading& reading) {
  if (reading.state() == v1::Reading::STATE_UNSPECIFIED ||
      !v1::Reading::State_IsValid(reading.state())) {
    fail("state must be ACQUIRING, RUNNING, APERIODIC, SILENT or NO_SIGNAL");
  }
  if (reading.state() != v1::Reading::RUNNING && (reading.has_suavity() || reading.has_cycle())) {
    fail("suavity and cycle are only for the state RUNNING; leave them out");
  }
  if (reading.no_signal_reason().size() > proto::kMaxNoSignalReasonBytes) {
    fail(fmt::format("no_signal_reason has {} bytes; the limit is {}",
                     reading.no_signal_reason().size(), proto::kMaxNoSignalReasonBytes));
  }
  if (reading.warning().size() > proto::kMaxNoSignalReasonBytes) {
    fail(fmt::format("warning has {} bytes; the limit is {}", reading.warning().size(),
                     proto::kMaxNoSignalReasonBytes));
  }
}

void check_times(const v1::Reading& reading) {
  const auto& time = reading.time();
  if (time.seconds() < -kTimeRangeSeconds || time.seconds() > kTimeRangeSeconds ||
      time.nanos() < 0 || time.nanos() >= kSecondNs) {
    fail("time must be a valid timestamp in the years 1825 to 2114");
  }
  if (!v1::Reading::Clock_IsValid(reading.clock())) fail("clock has an unknown value");
  check_duration("stream_time", reading.stream_time());
  check_duration("duration", reading.duration());
}

bool is_label_key(std::string_view key) {
  const auto is_letter = [](char c) { return c >= 'a' && c <= 'z'; };
  return !key.empty() && key.size() <= 63 && is_letter(key.front()) &&
         std::ranges::all_of(
             key, [&](char c) { return is_letter(c) || (c >= '0' && c <= '9') || c == '_'; });
}

}  // namespace

void check_reading(const v1::Reading& reading) {
  check_source_id(reading.source_id());
  check_state(reading);
  check_times(reading);
  check_scores("suavity", reading.suavity());
  check_scores("spread", reading.spread());
  check_scores("uncertainty", reading.uncertainty());
  check("cycle.period_seconds", reading.cycle().period_seconds(), 0, kMaxSeconds);
  check("cycle.period_stddev_seconds", reading.cycle().period_stddev_seconds(), 0, kMaxSeconds);
  check_share("cycle.confidence", reading.cycle().confidence());
  check("cycle.fundamental_hz", reading.cycle().fundamental_hz(), 0, kMaxHertz);
  check("cycle.rpm", reading.cycle().rpm(), 0, kMaxNumber);
  check_decibels("level_dbfs", reading.level_dbfs());
  check_decibels("level_db_spl", reading.level_db_spl());
  const v1::SoundQuality& quality = reading.sound_quality();
  check_decibels("sound_quality.level_dba", quality.level_dba());
  check("sound_quality.loudness_sone", quality.loudness_sone(), 0, kMaxNumber);
  check("sound_quality.sharpness_acum", quality.sharpness_acum(), 0, kMaxNumber);
  check_share("clipped_share", reading.clipped_share());
  check_share("received_share", reading.received_share());
  check("drift", reading.drift(), 0, kMaxNumber);
  check("tonal_centre_hz", reading.tonal_centre_hz(), 0, kMaxHertz);
  check("bandwidth_hz", reading.bandwidth_hz(), 0, kMaxHertz);
  check_count("prominent_tones", reading.prominent_tones_size(), 4);
  for (const v1::Tone& tone : reading.prominent_tones()) {
    check("prominent_tones.frequency_hz", tone.frequency_hz(), 0, kMaxHertz);
    check_decibels("prominent_tones.tone_to_noise_db", tone.tone_to_noise_db());
    check_decibels("prominent_tones.prominence_ratio_db", tone.prominence_ratio_db());
  }
  const v1::Signature& signature = reading.signature();
  check_list("signature.bands_db", signature.bands_db(), 22, -kMaxDecibels, kMaxDecibels);
  check_list("signature.envelope_db", signature.envelope_db(), 16, -kMaxDecibels, kMaxDecibels);
  if (signature.has_fine() && !proto::from_message(signature.fine())) {
    fail("signature.fine has a list of the wrong length or order, or a value out of range");
  }
  check_count("drift_changes", reading.drift_changes_size(), 3);
  for (const v1::DriftChange& change : reading.drift_changes()) {
    check("drift_changes.band_hz", change.band_hz(), 0, kMaxHertz);
    check("drift_changes.cycle_part", change.cycle_part(), 0, 15);
    check_decibels("drift_changes.change_db", change.change_db());
    check("drift_changes.drift", change.drift(), 0, kMaxNumber);
  }
  check_method(reading.method());
  check_detail(reading.detail());
}

void check_profile(const v1::Source& source) {
  check_text("display_name", source.display_name());
  check_count("labels", source.labels_size(), kMaxLabels);
  for (const auto& [key, value] : source.labels()) {
    if (!is_label_key(key)) {
      fail(fmt::format("the label key {} must be up to 63 of a-z, 0-9 and _, the first a letter",
                       quote(key)));
    }
    check_text("the label " + key, value);
  }
}

void check_run_id(std::string_view run_id) {
  const auto allowed = [](unsigned char c) {
    return (c < 0x80 && std::isalnum(c) != 0) || c == '-' || c == '_' || c == '.';
  };
  if (run_id.empty() || run_id.size() > proto::kMaxRunIdBytes ||
      !std::ranges::all_of(run_id, allowed)) {
    fail(fmt::format("run_id {} must be 1 to {} ASCII letters, digits and -_.", quote(run_id),
                     proto::kMaxRunIdBytes));
  }
}

}  // namespace suavity::daemon
