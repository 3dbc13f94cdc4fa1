#include "proto/baseline.h"

#include <fmt/core.h>
#include <google/protobuf/util/json_util.h>

#include <algorithm>
#include <stdexcept>

#include "common/text.h"
#include "proto/convert.h"
#include "proto/profile.h"
#include "proto/verdict.h"

namespace suavity::proto {
namespace {

void store(const Signature& signature, v1::Signature& message) {
  for (const float db : signature.bands_db) message.add_bands_db(rounded(db, 2));
  if (!signature.envelope_db) return;
  for (const float db : *signature.envelope_db) message.add_envelope_db(rounded(db, 2));
}

Signature load(const v1::Signature& message, std::size_t mode, std::string_view field) {
  if (auto signature = from_message(message)) return *signature;
  throw std::invalid_argument(
      fmt::format("modes[{}].{} needs {} finite bands_db, and {} finite envelope_db or none", mode,
                  field, kSignatureBands, kCycleRanges));
}

Mode load(const v1::BaselineMode& message, std::size_t index) {
  Mode mode{message.signature_count(), load(message.mean(), index, "mean"),
            load(message.spread(), index, "spread")};
  mode.duty = from_message(message.duty());
  mode.duty_guessed = message.duty_guessed();
  if (message.has_level()) {
    const v1::BaselineLevel& level = message.level();
    mode.level = {static_cast<float>(level.usual_dbfs()), static_cast<float>(level.spread_db()),
                  static_cast<float>(level.least_dbfs())};
  }
  try {
    if (message.has_profile()) mode.profile = from_message(message.profile());
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("modes[{}].profile.{}", index, error.what()));
  }
  return mode;
}

bool has_profile(const Mode& mode) { return mode.profile.has_value(); }

void check_version(const v1::Baseline& baseline) {
  if (baseline.format_version() == 0) {
    throw std::invalid_argument("there is no format_version, so this is not a baseline");
  }
  if (baseline.format_version() > kBaselineFormatVersion) {
    throw std::invalid_argument(fmt::format(
        "format_version is {}, and this release reads up to {}: upgrade, or learn it again",
        baseline.format_version(), kBaselineFormatVersion));
  }
}

}  // namespace

std::uint32_t format_version_of(const Baseline& baseline) {
  const bool plain = !has_duty(baseline) && std::ranges::none_of(baseline.modes, has_profile);
  return plain ? 1 : kBaselineFormatVersion;
}

v1::BaselineMode to_message(const Mode& mode) {
  v1::BaselineMode message;
  message.set_signature_count(mode.signature_count);
  store(mode.mean, *message.mutable_mean());
  store(mode.spread, *message.mutable_spread());
  if (mode.duty) message.set_duty(to_message(*mode.duty));
  message.set_duty_guessed(mode.duty_guessed);
  if (mode.level) {
    v1::BaselineLevel& level = *message.mutable_level();
    level.set_usual_dbfs(rounded(mode.level->usual_dbfs, 2));
    level.set_spread_db(rounded(mode.level->spread_db, 2));
    level.set_least_dbfs(rounded(mode.level->least_dbfs, 2));
  }
  if (mode.profile) *message.mutable_profile() = to_message(*mode.profile);
  return message;
}

v1::Baseline to_message(const Baseline& baseline) {
  v1::Baseline message;
  message.set_format_version(format_version_of(baseline));
  for (const Mode& mode : baseline.modes) *message.add_modes() = to_message(mode);
  return message;
}

Baseline from_message(const v1::Baseline& baseline) {
  check_version(baseline);
  Baseline result;
  for (const v1::BaselineMode& mode : baseline.modes()) {
    result.modes.push_back(load(mode, result.modes.size()));
  }
  validate(result);
  return result;
}

v1::Baseline parse_baseline(std::string_view json) {
  if (json.starts_with("\xFF\xFE") || json.starts_with("\xFE\xFF")) {
    throw std::invalid_argument("the text is UTF-16: save it as UTF-8");
  }
  json = common::without_bom(json);
  // A later format has fields that this one lacks, and its version is the better thing to report.
  v1::Baseline baseline;
  google::protobuf::util::JsonParseOptions lenient;
  lenient.ignore_unknown_fields = true;
  if (google::protobuf::util::JsonStringToMessage(std::string(json), &baseline, lenient).ok()) {
    check_version(baseline);
  }
  from_json(json, baseline);
  from_message(baseline);
  return baseline;
}

}  // namespace suavity::proto
