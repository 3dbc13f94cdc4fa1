#include "proto/signature.h"

#include <algorithm>
#include <cmath>
#include <span>

#include "proto/convert.h"

namespace suavity::proto {
namespace {

using Floats = google::protobuf::RepeatedField<float>;

// Far beyond what sound gives, and small enough for any power.
constexpr float kMostDb = 200;
constexpr float kMostHz = 1e6F;
constexpr double kMostSeconds = 1e9;

void add_decibels(std::span<const float> values, Floats& field) {
  field.Reserve(static_cast<int>(values.size()));
  for (const float value : values) field.Add(static_cast<float>(rounded(value, 1)));
}

void add_peaks(std::span<const Peak> peaks, Floats& hz, Floats& db) {
  for (const Peak& peak : peaks) {
    hz.Add(peak.hz);
    db.Add(peak.db);
  }
}

void fill(const FineSignature& fine, v1::FineSignature& message) {
  message.set_seconds(rounded(fine.seconds, 1));
  message.set_level_dbfs(rounded(fine.level_dbfs, 1));
  message.mutable_floor_db()->Add(fine.floor_db.begin(), fine.floor_db.end());
  message.mutable_sway_db()->Add(fine.sway_db.begin(), fine.sway_db.end());
  message.mutable_flutter_db()->Add(fine.flutter_db.begin(), fine.flutter_db.end());
  message.mutable_crest_db()->Add(fine.crest_db.begin(), fine.crest_db.end());
  add_peaks(fine.peaks, *message.mutable_peaks_hz(), *message.mutable_peaks_db());
  add_peaks(fine.impacts, *message.mutable_impacts_hz(), *message.mutable_impacts_db());
}

/// Written so that NaN fails.
bool all_within(const Floats& values, float least, float most) {
  return std::ranges::all_of(values, [=](float value) { return value >= least && value <= most; });
}

template <std::size_t Size>
bool copy_finite(const Floats& from, std::array<float, Size>& to) {
  if (from.size() != Size) return false;
  std::ranges::copy(from, to.begin());
  return std::ranges::all_of(to, [](float value) { return std::isfinite(value); });
}

template <std::size_t Size>
bool copy_deviations(const Floats& from, std::array<float, Size>& to) {
  return all_within(from, 0, kMostDb) && copy_finite(from, to);
}

template <std::size_t Size>
bool copy_peaks(const Floats& hz, const Floats& db, BoundedVector<Peak, Size>& to) {
  if (hz.size() != db.size() || hz.size() > static_cast<int>(Size) || !all_within(hz, 1, kMostHz) ||
      !all_within(db, 0, kMostDb) || !std::ranges::is_sorted(hz)) {
    return false;
  }
  for (int i = 0; i < hz.size(); ++i) to.push_back({hz[i], db[i]});
  return true;
}

}  // namespace

v1::Signature to_message(const Signature& signature) {
  v1::Signature message;
  add_decibels(signature.bands_db, *message.mutable_bands_db());
  if (signature.envelope_db) add_decibels(*signature.envelope_db, *message.mutable_envelope_db());
  if (signature.fine) fill(*signature.fine, *message.mutable_fine());
  return message;
}

std::optional<Signature> from_message(const v1::Signature& signature) {
  Signature result;
  if (!copy_finite(signature.bands_db(), result.bands_db)) return std::nullopt;
  if (signature.has_fine()) result.fine = from_message(signature.fine());
  if (signature.envelope_db().empty()) return result;
  if (!copy_finite(signature.envelope_db(), result.envelope_db.emplace())) return std::nullopt;
  return result;
}

std::optional<FineSignature> from_message(const v1::FineSignature& fine) {
  FineSignature result;
  const bool usable = fine.seconds() >= 0.1 && fine.seconds() <= kMostSeconds &&
                      std::abs(fine.level_dbfs()) <= kMostDb && !fine.floor_db().empty() &&
                      fine.floor_db_size() <= static_cast<int>(kMaxBands) &&
                      all_within(fine.floor_db(), -kMostDb, kMostDb) &&
                      copy_deviations(fine.sway_db(), result.sway_db) &&
                      copy_deviations(fine.flutter_db(), result.flutter_db) &&
                      copy_deviations(fine.crest_db(), result.crest_db) &&
                      copy_peaks(fine.peaks_hz(), fine.peaks_db(), result.peaks) &&
                      copy_peaks(fine.impacts_hz(), fine.impacts_db(), result.impacts);
  if (!usable) return std::nullopt;
  result.seconds = static_cast<float>(fine.seconds());
  result.level_dbfs = static_cast<float>(fine.level_dbfs());
  for (const float db : fine.floor_db()) result.floor_db.push_back(db);
  return result;
}

}  // namespace suavity::proto
