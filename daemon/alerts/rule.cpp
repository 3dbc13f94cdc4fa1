#include "daemon/alerts/rule.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "daemon/api/fields.h"
#include "daemon/support/clock.h"
#include "daemon/support/status.h"
#include "daemon/support/text.h"
#include "proto/convert.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

using Rule = v1::AlertRule;

constexpr std::int64_t kMaxHoldSeconds = 30 * 86'400;
constexpr int kMaxSourceIds = 100;

struct QuantityName {
  Rule::Quantity quantity;
  std::string_view name;
  std::string_view unit;
  double min;
  double max;
};

constexpr QuantityName kQuantities[] = {
    {Rule::RHYTHMIC, "Rhythmic suavity", "", 0, 1},
    {Rule::TONAL, "Tonal suavity", "", 0, 1},
    {Rule::HARMONIC, "Harmonic suavity", "", 0, 1},
    {Rule::OVERALL, "Overall suavity", "", 0, 1},
    {Rule::DRIFT, "Drift", "", 0, 1000},
    {Rule::RPM, "Speed", " rpm", 0, 1'000'000},
    {Rule::LEVEL_DBFS, "Level", " dBFS", -200, 20},
    {Rule::LEVEL_DB_SPL, "Level", " dB SPL", -200, 300},
    {Rule::CLIPPED_SHARE, "The clipped share", "", 0, 1},
    {Rule::RECEIVED_SHARE, "The received share", "", 0, 1},
    {Rule::STARTS_PER_HOUR, "Starts in an hour", "", 0, 1000},
};

const QuantityName* find(Rule::Quantity quantity) {
  const auto* found = std::ranges::find(kQuantities, quantity, &QuantityName::quantity);
  return found != std::end(kQuantities) ? found : nullptr;
}

void require(bool holds, std::string_view problem) {
  if (!holds) throw Error(Code::kInvalidArgument, fmt::format("rule.{}", problem));
}

void check_threshold(const Rule::Threshold& threshold) {
  const QuantityName* quantity = find(threshold.quantity());
  require(quantity != nullptr, "threshold.quantity is required");
  require(threshold.has_above() || threshold.has_below(), "threshold needs above, below or both");
  const double low = threshold.has_below() ? threshold.below() : quantity->min;
  const double high = threshold.has_above() ? threshold.above() : quantity->max;
  const auto in_range = [&](double limit) {
    return limit >= quantity->min && limit <= quantity->max;
  };
  require(in_range(low) && in_range(high),
          fmt::format("threshold: a bound on {} must be from {} to {}",
                      Rule::Quantity_Name(threshold.quantity()), quantity->min, quantity->max));
  require(low <= high, "threshold.below is more than above, so every value would raise an alert");
  require(threshold.hysteresis() >= 0, "threshold.hysteresis must be 0 or more");
  require(threshold.hysteresis() * (threshold.has_above() + threshold.has_below()) <= high - low,
          "threshold.hysteresis is so large that no value could resolve the alert");
}

std::optional<double> value_in(const v1::Reading& reading, Rule::Quantity quantity) {
  const auto known = [](bool has, double value) {
    return has ? std::optional(value) : std::nullopt;
  };
  const v1::Reading& own =
      proto::may_be_running(reading) ? reading : v1::Reading::default_instance();
  const v1::Suavity& scores = own.suavity();
  const double period_seconds = own.cycle().period_seconds();
  switch (quantity) {
    case Rule::RHYTHMIC:
      return known(scores.has_rhythmic(), scores.rhythmic());
    case Rule::TONAL:
      return known(scores.has_tonal(), scores.tonal());
    case Rule::HARMONIC:
      return known(scores.has_harmonic(), scores.harmonic());
    case Rule::OVERALL:
      return known(scores.has_overall(), scores.overall());
    case Rule::DRIFT:
      return known(reading.has_drift(), reading.drift());
    case Rule::RPM:
      if (own.cycle().has_rpm()) return own.cycle().rpm();
      // Without the turn, cycles a minute still rise and fall with the speed.
      return period_seconds > 0 ? std::optional(60 / period_seconds) : std::nullopt;
    case Rule::LEVEL_DBFS:
      return known(reading.has_level_dbfs(), reading.level_dbfs());
    case Rule::LEVEL_DB_SPL:
      return known(reading.has_level_db_spl(), reading.level_db_spl());
    case Rule::CLIPPED_SHARE:
      return known(reading.has_clipped_share(), reading.clipped_share());
    case Rule::RECEIVED_SHARE:
      return known(reading.has_received_share(), reading.received_share());
    default:
      return std::nullopt;
  }
}

}  // namespace

void check_rule(const Rule& rule) {
  const std::string& id = rule.rule_id();
  require(
      !id.empty() && id.size() <= 63 && id[0] >= 'a' && id[0] <= 'z' &&
          id.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_") == std::string::npos,
      fmt::format("rule_id {} is not 1 to 63 of a-z, 0-9, - and _, the first a letter", quote(id)));
  require(rule.source_ids_size() <= kMaxSourceIds,
          "source_ids has more than 100; use source_prefix");
  for (const std::string& source_id : rule.source_ids()) check_source_id(source_id);
  check_source_prefix(rule.source_prefix());
  const auto& hold = rule.hold();
  require(hold.seconds() >= 0 && hold.seconds() <= kMaxHoldSeconds && hold.nanos() >= 0 &&
              hold.nanos() < 1'000'000'000,
          "hold must be from 0 to 30 days");
  require(rule.share() >= 0 && rule.share() <= 1, "share must be from 0 to 1, as 0.6 for 60 %");
  require(rule.share() == 0 || !rule.has_offline(), "share does not go with offline");
  require(rule.share() == 0 || rule.share() == 1 || hold.seconds() >= 1,
          "hold must be at least 1 s with a share");

  require(rule.condition_case() != Rule::CONDITION_NOT_SET,
          "condition is missing: set threshold, in_state, in_duty or offline");
  if (rule.has_threshold()) check_threshold(rule.threshold());
  if (rule.has_offline()) require(hold.seconds() >= 1, "hold must be at least 1 s with offline");
  if (rule.has_in_state()) {
    const auto& states = rule.in_state().states();
    const auto known = [](int state) { return state != 0 && v1::Reading::State_IsValid(state); };
    require(!states.empty() && states.size() <= v1::Reading::State_MAX &&
                std::ranges::all_of(states, known),
            "in_state.states needs some of ACQUIRING, RUNNING, APERIODIC, SILENT and NO_SIGNAL");
  }
  if (rule.has_in_duty()) {
    const auto& duties = rule.in_duty().duties();
    const auto known = [](int duty) { return duty != 0 && v1::Reading::Duty_IsValid(duty); };
    require(!duties.empty() && duties.size() <= v1::Reading::Duty_MAX &&
                std::ranges::all_of(duties, known),
            "in_duty.duties needs some of STOPPED, IDLE, LOADED and ON");
  }
}

Rule stored_rule(std::string_view json) {
  Rule rule;
  proto::from_json(json, rule);
  return rule;
}

Rule without_filters(Rule rule) {
  rule.clear_source_ids();
  rule.clear_source_prefix();
  return rule;
}

bool is_drift_rule(const Rule& rule) { return rule.threshold().quantity() == Rule::DRIFT; }

Sample sample_of(const v1::Reading& reading) {
  Sample sample{.time_ns = to_ns(reading.time()),
                .duration_ns = to_ns(reading.duration()),
                .state = reading.state(),
                .duty = reading.duty(),
                .drift_changes = reading.drift_changes()};
  for (const QuantityName& each : kQuantities) {
    sample.values[each.quantity] = value_in(reading, each.quantity);
  }
  return sample;
}

std::optional<double> value_of(const Rule& rule, const Sample& sample) {
  const Rule::Quantity quantity = rule.threshold().quantity();
  return Rule::Quantity_IsValid(quantity) ? sample.values[quantity] : std::nullopt;
}

double share_to_change(const Rule& rule, bool firing) {
  if (rule.share() == 0) return 1;
  // The gap between the two keeps a share that hovers from raising one alert after another.
  return firing ? std::max(rule.share(), 1 - rule.share() / 2) : rule.share();
}

std::optional<bool> breaks(const Rule& rule, const Sample& sample, bool firing, bool recovering) {
  const bool deaf = sample.state == v1::Reading::NO_SIGNAL;
  if (rule.has_in_state()) {
    const auto names = [&](int state) {
      return std::ranges::count(rule.in_state().states(), state) > 0;
    };
    if (names(sample.state)) return true;
    // After a loss of signal it takes a while to tell these two apart again.
    const bool undecided =
        recovering && (names(v1::Reading::RUNNING) || names(v1::Reading::APERIODIC));
    return deaf || undecided ? std::nullopt : std::optional(false);
  }
  if (rule.has_in_duty()) {
    if (sample.duty == v1::Reading::DUTY_UNSPECIFIED) return std::nullopt;
    return std::ranges::count(rule.in_duty().duties(), sample.duty) > 0;
  }
  const Rule::Threshold& threshold = rule.threshold();
  const auto value = value_of(rule, sample);
  if (!value || (deaf && threshold.quantity() != Rule::RECEIVED_SHARE)) return std::nullopt;
  const double margin = firing ? threshold.hysteresis() : 0;
  return (threshold.has_above() && *value > threshold.above() - margin) ||
         (threshold.has_below() && *value < threshold.below() + margin);
}

std::string summarise(const v1::Alert& alert, const v1::Reading& latest) {
  const Rule& rule = alert.rule();
  if (rule.has_offline()) {
    if (latest.state() != v1::Reading::NO_SIGNAL) return "Offline: no readings arrive";
    const std::string& reason = latest.no_signal_reason();
    return "Offline: no signal from the microphone" + (reason.empty() ? "" : " (" + reason + ")");
  }
  if (rule.has_in_state()) {
    std::string states;
    for (const int state : rule.in_state().states()) {
      states += (states.empty() ? "" : " or ") + v1::Reading::State_Name(state);
    }
    return "The state is " + states;
  }
  if (rule.has_in_duty()) {
    std::string duties;
    for (const int duty : rule.in_duty().duties()) {
      duties += (duties.empty() ? "" : " or ") + v1::Reading::Duty_Name(duty);
    }
    return "The machine is " + duties;
  }
  const Rule::Threshold& threshold = rule.threshold();
  const QuantityName& quantity = *find(threshold.quantity());
  const bool high = threshold.has_above() && alert.value() > threshold.above();
  const double bound = high ? threshold.above() : threshold.below();
  // "Rose to 2.0 (threshold 2)" would read like a mistake.
  int decimals = quantity.max > 1 ? 1 : 3;
  if (threshold.quantity() == Rule::STARTS_PER_HOUR) decimals = 0;
  while (decimals < 4 && std::abs(alert.value() - bound) <= std::pow(10, -decimals) / 2) ++decimals;
  return fmt::format("{} {} to {:.{}f}{} (threshold {}){}{}", quantity.name, high ? "rose" : "fell",
                     alert.value(), decimals, quantity.unit, bound,
                     alert.drift_changes().empty() ? "" : ": ",
                     proto::describe(alert.drift_changes()));
}

}  // namespace suavity::daemon
