#include "daemon/alerts/explanation.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <iterator>
#include <string>
#include <string_view>

#include "daemon/alerts/rule.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

using Change = v1::DriftChange;
using Rule = v1::AlertRule;

/// Escaping air is heard from the first up, and a structure's rumble below the second.
constexpr double kHissHz = 4000;
constexpr double kRumbleHz = 250;
/// Whistles and whines lie above this, and the lower orders of a shaft below.
constexpr double kWhineHz = 1000;
/// Impacts this near a whole number in each turn are in step with the shaft.
constexpr double kInStep = 0.05;

constexpr std::string_view kListen =
    "Listen at the machine, and check its load and whether anything near it has changed.";
constexpr std::string_view kSteadier =
    "Check that the machine delivers as usual, then for a steady noise that covers its beat, such "
    "as a leak or a dry bearing.";

std::string_view advice_on_impacts(const Change& change) {
  if (!change.has_per_turn()) {
    return "Check for a loose or striking part, then the valves and the bearings.";
  }
  const double count = change.per_turn();
  if (std::abs(count - std::round(count)) < kInStep) {
    return "Check what strikes in step with the shaft: valves, the coupling, gear teeth or a loose "
           "part.";
  }
  return count < 1 ? "Check the belts and the bearing cages, which turn more slowly than the shaft."
                   : "Check the bearings: impacts out of step with the shaft are typical of a "
                     "damaged one.";
}

std::string_view advice_on_band(const Change& change) {
  if (change.change_db() < 0) {
    return "Check that the machine delivers as usual, and that nothing covers the microphone.";
  }
  if (change.band_hz() >= kHissHz) {
    return "Check for leaks at hoses, joints, valves and drains, then for a dry bearing.";
  }
  return change.band_hz() < kRumbleHz ? "Check the mounts, the balance and the intake filter."
                                      : "Check for loose panels and guards, then the intake filter "
                                        "and the valves.";
}

std::string_view advice_on(const Change& change) {
  if (change.has_cycle_part()) {
    return "Check the valves and other parts that act once in each cycle.";
  }
  switch (change.kind()) {
    case Change::TONE:
      return change.frequency_hz() >= kWhineHz
                 ? "Check for a whistling leak or a slipping belt, then the bearings and gears."
                 : "Check the balance, the alignment and the mounts, and whether a neighbour has "
                   "started.";
    case Change::FADED_TONE:
      return "Check that every part still runs, such as the fan, and that the belts are whole.";
    case Change::IMPACTS:
      return advice_on_impacts(change);
    case Change::CREST:
      if (change.change_db() < 0) return kSteadier;
      return "Check for a loose or striking part, then the valves and the bearings.";
    case Change::SWAY:
    case Change::FLUTTER:
      if (change.change_db() < 0) return kSteadier;
      return "Check for an unsteady load or flow, a slipping belt, or something that rubs.";
    case Change::LEVEL:
      return "Check whether the microphone was moved or its gain changed, or a cover is off.";
    case Change::DEAD_MICROPHONE:
      return "Check the microphone, its cable and its power: the machine is not being heard.";
    default:
      return advice_on_band(change);
  }
}

std::string_view advice_on(const Rule& rule) {
  if (rule.has_offline()) {
    return "Check the power and the network of the microphone and of the computer that listens to "
           "it. Until then, nothing is known of the machine.";
  }
  if (!rule.has_threshold()) {
    return "Check on the machine's own controller whether it is doing what it should.";
  }
  switch (rule.threshold().quantity()) {
    case Rule::RPM:
      return "Check the drive, the belts and the load, against the speed that the machine shows.";
    case Rule::LEVEL_DBFS:
    case Rule::LEVEL_DB_SPL:
      return "Check the machine's load and covers, and whether the microphone was moved.";
    case Rule::STARTS_PER_HOUR:
      return "Check for air leaks and for water in the receiver, then whether the pressures at "
             "which it starts and stops are too close.";
    case Rule::CLIPPED_SHARE:
      return "Lower the microphone's gain, or move it further from the machine.";
    case Rule::RECEIVED_SHARE:
      return "Check the network between the microphone and the computer that listens to it.";
    default:
      return kListen;
  }
}

}  // namespace

void explain(v1::Alert& alert) {
  const auto& changes = alert.drift_changes();
  if (!is_drift_rule(alert.rule()) || changes.empty()) {
    alert.set_explanation(alert.summary() + ".");
    alert.set_advice(std::string(advice_on(alert.rule())));
    return;
  }
  // A change of level comes with most others, and says least about its cause.
  const auto other = std::ranges::find_if(
      changes, [](const Change& change) { return change.kind() != Change::LEVEL; });
  const auto telling = other != changes.end() ? other : changes.begin();
  alert.set_explanation(
      fmt::format("The sound has changed: {}.", proto::describe({telling, std::next(telling)})));
  alert.set_advice(std::string(advice_on(*telling)));
}

}  // namespace suavity::daemon
