#include "proto/verdict.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "proto/convert.h"

namespace suavity::proto {
namespace {

using Change = v1::DriftChange;

/// Broad noise from here up is called hiss.
constexpr double kHissHz = 4000;
/// A reading that does not say how long it is.
constexpr double kUsualSeconds = 1;

std::string frequency(double hz) {
  return hz < 999.5 ? fmt::format("{:.0f} Hz", hz) : fmt::format("{:.3g} kHz", hz / 1000);
}

std::string decibels(double db) {
  return fmt::format("{:.{}f} dB", std::abs(db), std::abs(db) < 2.95 ? 1 : 0);
}

std::string words_for(const Change& change, bool is_new) {
  const double db = change.change_db();
  const std::string band = frequency(change.band_hz());
  const std::string against = decibels(db) + (db < 0 ? " below normal" : " above normal");
  const std::string more = decibels(db) + (db < 0 ? " less" : " more");
  switch (change.kind()) {
    case Change::TONE:
    case Change::FADED_TONE:
      return fmt::format("{}tone at {}, {}", is_new ? "new " : "", frequency(change.frequency_hz()),
                         against);
    case Change::IMPACTS:
      return fmt::format(
          "impacts {:.3g} times a second{}", change.frequency_hz(),
          change.has_per_turn() ? fmt::format(", {:g} to a turn", change.per_turn()) : "");
    case Change::SWAY:
      return fmt::format("level at {} varies {} than normal", band, more);
    case Change::FLUTTER:
      return fmt::format("level around {} flutters {} than normal", band, more);
    case Change::CREST:
      return fmt::format("peaks around {}, {}", band, against);
    case Change::LEVEL:
      return fmt::format("the whole sound {}", against);
    case Change::DEAD_MICROPHONE:
      return fmt::format("next to nothing is heard, {}: the microphone may be dead", against);
    default:
      break;
  }
  if (change.has_cycle_part()) {
    return fmt::format("part {} of {} of the cycle, {}", change.cycle_part() + 1, kCycleRanges,
                       against);
  }
  return fmt::format("{} at {}, {}", db > 0 && change.band_hz() >= kHissHz ? "hiss" : "sound", band,
                     against);
}

Change::Kind kind_of(DriftChange::Place place) {
  using enum DriftChange::Place;
  switch (place) {
    case kBand:
      return Change::BAND;
    case kCyclePart:
      return Change::CYCLE_PART;
    case kTone:
    case kGrownTone:
      return Change::TONE;
    case kFadedTone:
      return Change::FADED_TONE;
    case kImpacts:
      return Change::IMPACTS;
    case kSway:
      return Change::SWAY;
    case kFlutter:
      return Change::FLUTTER;
    case kCrest:
      return Change::CREST;
    case kLevel:
      return Change::LEVEL;
    case kDeadMicrophone:
      return Change::DEAD_MICROPHONE;
  }
  return Change::KIND_UNSPECIFIED;
}

/// Nothing if the turn is not known, or if the cycle may be that of the impacts themselves.
std::optional<double> per_turn(double rate_hz, const v1::Cycle& cycle) {
  constexpr double kSameRate = 0.03;
  if (cycle.rpm() <= 0) return std::nullopt;
  const double count = 60 * rate_hz / cycle.rpm();
  const bool whole = std::abs(count - std::round(count)) < kSameRate;
  if (whole && cycle.basis() == v1::Cycle::KNOCKS) return std::nullopt;
  return rounded(count, count < 1 ? 2 : 1);
}

void fill(const DriftChange& change, const v1::Cycle& cycle, Change& message) {
  message.set_kind(kind_of(change.place));
  if (change.place == DriftChange::Place::kCyclePart) {
    message.set_cycle_part(change.index);
  } else {
    message.set_band_hz(nominal_band_hz(change.index));
  }
  message.set_change_db(rounded(change.change_db, 1));
  message.set_drift(rounded(change.drift, 2));
  if (change.hz > 0) message.set_frequency_hz(rounded(change.hz, change.hz < 100 ? 2 : 0));
  if (change.place == DriftChange::Place::kImpacts) {
    if (const auto count = per_turn(change.hz, cycle)) message.set_per_turn(*count);
  }
  message.set_description(words_for(message, change.place == DriftChange::Place::kTone));
}

}  // namespace

v1::Reading::Duty to_message(Duty duty) {
  switch (duty) {
    case Duty::kStopped:
      return v1::Reading::STOPPED;
    case Duty::kIdle:
      return v1::Reading::IDLE;
    case Duty::kLoaded:
      return v1::Reading::LOADED;
    case Duty::kOn:
      return v1::Reading::ON;
  }
  return v1::Reading::DUTY_UNSPECIFIED;
}

std::optional<Duty> from_message(v1::Reading::Duty duty) {
  for (const Duty each : {Duty::kStopped, Duty::kIdle, Duty::kLoaded, Duty::kOn}) {
    if (to_message(each) == duty) return each;
  }
  return std::nullopt;
}

std::optional<Example> example_of(const v1::Reading& reading) {
  const std::optional<Signature> signature = from_message(reading.signature());
  if (!signature || !reading.has_level_dbfs()) return std::nullopt;
  const double seconds =
      static_cast<double>(reading.duration().seconds()) + reading.duration().nanos() / 1e9;
  Example example{*signature, reading.level_dbfs(), seconds > 0 ? seconds : kUsualSeconds};
  const v1::Cycle& cycle = reading.cycle();
  if (cycle.basis() == v1::Cycle::KNOCKS && cycle.period_seconds() > 0) {
    example.signature.knock_period_seconds = static_cast<float>(cycle.period_seconds());
  }
  return example;
}

Verdict judge(const Baseline& baseline, const v1::Reading& reading) {
  if (const auto example = example_of(reading)) {
    return suavity::judge(baseline, example->signature, example->level_dbfs);
  }
  // Without a level there is no duty, and so no telling a stop from a change.
  const auto signature = has_duty(baseline) ? std::nullopt : from_message(reading.signature());
  return signature ? Verdict{std::nullopt, measure_drift(baseline, *signature)} : Verdict{};
}

void set_verdict(v1::Reading& reading, const Verdict& verdict) {
  reading.set_duty(verdict.duty ? to_message(*verdict.duty) : v1::Reading::DUTY_UNSPECIFIED);
  reading.clear_drift();
  reading.clear_drift_changes();
  if (!verdict.drift) return;
  reading.set_drift(rounded(verdict.drift->value, 2));
  for (const DriftChange& change : verdict.drift->changes) {
    fill(change, reading.cycle(), *reading.add_drift_changes());
  }
}

std::string describe(const google::protobuf::RepeatedPtrField<Change>& changes) {
  std::string text;
  for (const Change& change : changes) {
    if (!text.empty()) text += "; ";
    text += change.description().empty() ? words_for(change, false) : change.description();
  }
  return text;
}

}  // namespace suavity::proto
