#include "proto/baseline.h"

#include <fmt/core.h>
#include <google/protobuf/util/json_util.h>

#include <stdexcept>

#include "common/text.h"
#include "proto/convert.h"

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

void check_version(const v1::Baseline& baseline) {
  if (baseline.format_version() == 0) {
    throw std::invalid_argument("there is no format_version, so this is not a baseline");
  }
  if (baseline.format_version() != kBaselineFormatVersion) {
    throw std::invalid_argument(
        fmt::format("format_version is {}, and this release reads {}: upgrade, or learn it again",
                    baseline.format_version(), kBaselineFormatVersion));
  }
}

}  // namespace

v1::BaselineMode to_message(const Mode& mode) {
  v1::BaselineMode message;
  message.set_signature_count(mode.signature_count);
  store(mode.mean, *message.mutable_mean());
  store(mode.spread, *message.mutable_spread());
  return message;
}

v1::Baseline to_message(const Baseline& baseline) {
  v1::Baseline message;
  message.set_format_version(kBaselineFormatVersion);
  for (const Mode& mode : baseline.modes) *message.add_modes() = to_message(mode);
  return message;
}

Baseline from_message(const v1::Baseline& baseline) {
  check_version(baseline);
  Baseline result;
  for (const v1::BaselineMode& mode : baseline.modes()) {
    const std::size_t index = result.modes.size();
    result.modes.push_back({mode.signature_count(), load(mode.mean(), index, "mean"),
                            load(mode.spread(), index, "spread")});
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

void set_drift(v1::Reading& reading, const Baseline& baseline) {
  set_drift(reading, baseline, from_message(reading.signature()));
}

void set_drift(v1::Reading& reading, const Baseline& baseline,
               const std::optional<Signature>& signature) {
  reading.clear_drift();
  reading.clear_drift_changes();
  if (!signature) return;
  const Drift drift = measure_drift(baseline, *signature);
  reading.set_drift(rounded(drift.value, 2));
  for (const DriftChange& change : drift.changes) {
    v1::DriftChange& message = *reading.add_drift_changes();
    if (change.place == DriftChange::Place::kBand) {
      message.set_band_hz(nominal_band_hz(change.index));
    } else {
      message.set_cycle_part(change.index);
    }
    message.set_change_db(rounded(change.change_db, 1));
    message.set_drift(rounded(change.drift, 2));
  }
}

std::string describe(const google::protobuf::RepeatedPtrField<v1::DriftChange>& changes) {
  std::string text;
  for (const v1::DriftChange& change : changes) {
    if (!text.empty()) text += ", ";
    if (change.has_cycle_part()) {
      text += fmt::format("cycle part {}/{}", change.cycle_part() + 1, kCycleRanges);
    } else if (change.band_hz() < 1000) {
      text += fmt::format("{:g} Hz", change.band_hz());
    } else {
      text += fmt::format("{:g} kHz", change.band_hz() / 1000);
    }
    text += fmt::format(" {:+.1f} dB", change.change_db());
  }
  return text;
}

}  // namespace suavity::proto
