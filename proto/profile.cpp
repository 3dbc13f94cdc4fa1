#include "proto/profile.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <span>
#include <stdexcept>

#include "proto/convert.h"

namespace suavity::proto {
namespace {

using Floats = google::protobuf::RepeatedField<float>;
using Peaks = v1::BaselineProfile::Peaks;

float shortened(float value) {
  if (!std::isnormal(value)) return 0;
  const int whole_digits = 1 + static_cast<int>(std::floor(std::log10(std::abs(value))));
  return static_cast<float>(rounded(value, std::clamp(4 - whole_digits, 0, 6)));
}

void store(std::span<const float> values, Floats* field) {
  for (const float value : values) field->Add(shortened(value));
}

template <typename Item>
void store(const std::vector<Item>& peaks, Peaks* message) {
  for (const Item& peak : peaks) {
    message->add_hz(shortened(peak.hz));
    message->add_db(shortened(peak.db));
  }
}

void require_size(std::string_view name, const Floats& values, std::size_t size) {
  if (static_cast<std::size_t>(values.size()) == size) return;
  throw std::invalid_argument(fmt::format("{} has {} values, not {}", name, values.size(), size));
}

void load(std::string_view name, const Floats& values, std::span<float> into) {
  require_size(name, values, into.size());
  std::ranges::copy(values, into.begin());
}

std::vector<Peak> load(std::string_view name, const Peaks& message) {
  require_size(fmt::format("{}.db", name), message.db(), message.hz_size());
  std::vector<Peak> peaks;
  peaks.reserve(message.hz_size());
  for (int i = 0; i < message.hz_size(); ++i) peaks.push_back({message.hz(i), message.db(i)});
  return peaks;
}

}  // namespace

v1::BaselineProfile to_message(const Profile& profile) {
  v1::BaselineProfile message;
  message.set_seconds(shortened(profile.seconds));
  message.set_level_dbfs(shortened(profile.level_dbfs));
  store(profile.floor_db, message.mutable_floor_db());
  store(profile.mean, message.mutable_mean());
  store(profile.spread, message.mutable_spread());
  message.set_slowest(shortened(profile.slowest));
  message.set_fastest(shortened(profile.fastest));
  message.set_shortest_period_seconds(shortened(profile.shortest_period_seconds));
  message.set_longest_period_seconds(shortened(profile.longest_period_seconds));
  store(profile.own_peaks, message.mutable_own_peaks());
  for (const OwnPeak& peak : profile.own_peaks) {
    message.add_own_highest_db(shortened(peak.highest_db));
    message.add_own_spread_db(shortened(peak.spread_db));
  }
  store(profile.tones.fixed, message.mutable_fixed_tones());
  store(profile.tones.moving, message.mutable_moving_tones());
  store(profile.tone_spread_db, message.mutable_tone_spread_db());
  store(profile.impacts.fixed, message.mutable_fixed_impacts());
  store(profile.impacts.moving, message.mutable_moving_impacts());
  for (const Calibration& calibration : profile.calibrations) {
    message.add_typical(shortened(calibration.typical));
    message.add_limit(shortened(calibration.limit));
  }
  return message;
}

Profile from_message(const v1::BaselineProfile& profile) {
  Profile result;
  result.seconds = profile.seconds();
  result.level_dbfs = profile.level_dbfs();
  result.floor_db.assign(profile.floor_db().begin(), profile.floor_db().end());
  load("mean", profile.mean(), result.mean);
  load("spread", profile.spread(), result.spread);
  result.slowest = profile.slowest();
  result.fastest = profile.fastest();
  result.shortest_period_seconds = profile.shortest_period_seconds();
  result.longest_period_seconds = profile.longest_period_seconds();
  const std::vector<Peak> own = load("own_peaks", profile.own_peaks());
  require_size("own_highest_db", profile.own_highest_db(), own.size());
  require_size("own_spread_db", profile.own_spread_db(), own.size());
  for (int i = 0; i < std::ssize(own); ++i) {
    result.own_peaks.push_back(
        {own[i].hz, own[i].db, profile.own_highest_db(i), profile.own_spread_db(i)});
  }
  result.tones = {load("fixed_tones", profile.fixed_tones()),
                  load("moving_tones", profile.moving_tones())};
  load("tone_spread_db", profile.tone_spread_db(), result.tone_spread_db);
  result.impacts = {load("fixed_impacts", profile.fixed_impacts()),
                    load("moving_impacts", profile.moving_impacts())};
  require_size("typical", profile.typical(), kChecks);
  require_size("limit", profile.limit(), kChecks);
  for (int i = 0; i < profile.typical_size(); ++i) {
    result.calibrations[i] = {profile.typical(i), profile.limit(i)};
  }
  return result;
}

}  // namespace suavity::proto
