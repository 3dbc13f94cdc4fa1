#include "daemon/baselines/modes.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "daemon/support/status.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kMaxNameBytes = 64;
/// Two learnings of one way of running are closer than this, by distance_db().
constexpr double kSameModeDb = 3;

/// The root mean square of the differences of the bands' levels, at the same microphone and gain.
double distance_db(const v1::BaselineMode& one, const v1::BaselineMode& other) {
  const double louder_db = one.level().usual_dbfs() - other.level().usual_dbfs();
  const int bands = one.mean().bands_db_size();
  double sum = 0;
  for (int band = 0; band < bands; ++band) {
    sum += std::pow(one.mean().bands_db(band) - other.mean().bands_db(band) + louder_db, 2);
  }
  return std::sqrt(sum / bands);
}

template <typename Modes>
auto nearest(Modes& modes, const v1::BaselineMode& to) {
  return std::min_element(modes.begin(), modes.end(), [&](const auto& one, const auto& other) {
    return distance_db(one, to) < distance_db(other, to);
  });
}

std::optional<Duty> nearest_duty(const Baseline& baseline, const Mode& mode) {
  const auto duty = judge(baseline, mode.mean, mode.level.value_or(ModeLevel{}).usual_dbfs).duty;
  if (duty && duty != Duty::kStopped) return duty;
  // It had drift, so it was taken for running.
  return baseline.modes[measure_drift(baseline, mode.mean).mode].duty;
}

}  // namespace

void check_mode_name(std::string_view name) { check_text("a mode's name", name, kMaxNameBytes); }

void give_duty(v1::BaselineMode& mode, v1::Reading::Duty duty) {
  if (duty == v1::Reading::DUTY_UNSPECIFIED) return;
  if (!v1::Reading::Duty_IsValid(duty)) {
    throw Error(Code::kInvalidArgument, "duty must be STOPPED, IDLE, LOADED or ON");
  }
  mode.set_duty(duty);
  mode.clear_duty_guessed();
}

int append_modes(v1::Baseline& baseline, Passage sound) {
  const Baseline before = proto::from_message(baseline);
  // So that no part of it is guessed to be a stop.
  sound.duty = Duty::kOn;
  Baseline added;
  try {
    added = learn_with_duty({&sound, 1});
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kFailedPrecondition, error.what());
  }
  if (before.modes.size() + added.modes.size() > kMaxModesInAll) {
    throw Error(Code::kFailedPrecondition,
                fmt::format("the baseline has {} modes and this sound {}, and the limit is {}; "
                            "learn the baseline again from a time that has all normal sounds",
                            before.modes.size(), added.modes.size(), kMaxModesInAll));
  }
  const bool fine = std::ranges::all_of(
      before.modes, [](const Mode& mode) { return mode.profile || mode.duty == Duty::kStopped; });
  for (Mode& mode : added.modes) {
    if (fine && !mode.profile) {
      throw Error(Code::kFailedPrecondition,
                  "the alert's readings have no fine signature, so adding them would make the "
                  "baseline miss tones and knocks; upgrade their publisher");
    }
    mode.duty = nearest_duty(before, mode);
    mode.duty_guessed = mode.duty.has_value();
    if (!has_duty(before)) {
      mode.level.reset();
      mode.profile.reset();
    }
    *baseline.add_modes() = proto::to_message(mode);
  }
  return static_cast<int>(before.modes.size());
}

void carry_over(const v1::Baseline& previous, v1::Baseline& next) {
  for (v1::BaselineMode& mode : *next.mutable_modes()) {
    const v1::BaselineMode& old = *nearest(previous.modes(), mode);
    if (distance_db(old, mode) > kSameModeDb) continue;
    if (!old.duty_guessed()) give_duty(mode, old.duty());
    if (old.alert_id().empty() && &*nearest(next.modes(), old) == &mode) mode.set_name(old.name());
  }
  // A sound that was judged normal may be too rare for a week's learning to keep.
  for (const v1::BaselineMode& old : previous.modes()) {
    if (old.alert_id().empty() || next.modes_size() == static_cast<int>(kMaxModesInAll)) continue;
    *next.add_modes() = old;
  }
}

}  // namespace suavity::daemon
