#include "daemon/archive/summary.h"

#include <algorithm>
#include <span>

#include "daemon/archive/packing.h"
#include "daemon/store/sqlite.h"
#include "daemon/support/clock.h"
#include "proto/verdict.h"
#include "suavity/v1/query.pb.h"

namespace suavity::daemon {
namespace {

using v1::TrendBucket;

constexpr std::uint64_t kMaxDurationNs = INT64_MAX;
/// How many values schema version 1 had.
constexpr std::size_t kFirstValues = 12;

std::uint32_t clamped(std::uint64_t count) { return std::min<std::uint64_t>(count, UINT32_MAX); }

}  // namespace

std::int64_t read_stored(Database& db, std::int64_t position, v1::Reading& reading) {
  Rows row = db.query("SELECT method, packed FROM readings WHERE position = ?", position);
  if (!row.next()) throw StoreError("a reading is missing", true);
  std::string bytes;
  bytes.reserve(512);
  unpack_reading(row.bytes(1), bytes);
  if (!reading.ParseFromString(bytes)) throw FormatError("a stored reading is not a reading");
  return row.integer(0);
}

void Summary::Stay::add(const Stay& other) {
  count += other.count;
  duration_ns = std::min(duration_ns + std::min(other.duration_ns, kMaxDurationNs), kMaxDurationNs);
}

void Summary::Stay::encode(std::string& out) const {
  put_varint(out, count);
  if (count > 0) put_varint(out, duration_ns);
}

void Summary::Stay::add_encoded(ByteReader& in) {
  if (const std::uint64_t more = in.varint(); more > 0) add({more, in.varint()});
}

void Summary::Values::add(const Values& other) {
  min = count == 0 ? other.min : std::min(min, other.min);
  max = count == 0 ? other.max : std::max(max, other.max);
  sum += other.sum;
  count += other.count;
}

void Summary::Values::encode(std::string& out) const {
  const bool varies = min != max;
  put_varint(out, count << 1 | (varies ? 1 : 0));
  if (count > 0) put_decimal(out, min);
  if (varies) {
    put_decimal(out, max);
    put_fixed(out, sum);
  }
}

void Summary::Values::add_encoded(ByteReader& in) {
  const std::uint64_t code = in.varint();
  if (code >> 1 == 0) return;
  Values other{.count = code >> 1, .min = read_decimal(in)};
  const bool varies = (code & 1) != 0;
  other.max = varies ? read_decimal(in) : other.min;
  other.sum = varies ? in.fixed<double>() : other.min * static_cast<double>(other.count);
  add(other);
}

void Summary::add(const v1::Reading& reading) {
  const auto state = static_cast<std::size_t>(reading.state());
  const Stay stay{1, static_cast<std::uint64_t>(to_ns(reading.duration()))};
  states_[state < states_.size() ? state : 0].add(stay);
  if (const auto duty = static_cast<std::size_t>(reading.duty()) - 1; duty < duties_.size()) {
    duties_[duty].add(stay);
  }

  auto* next = values_.begin();
  const auto take = [&next](bool present, double value) {
    if (present) next->add({1, value, value, value});
    ++next;
  };
  const v1::Reading& own =
      proto::may_be_running(reading) ? reading : v1::Reading::default_instance();
  const v1::Suavity& suavity = own.suavity();
  const v1::Cycle& cycle =
      own.cycle().basis() == v1::Cycle::MAINS_HUM ? v1::Cycle::default_instance() : own.cycle();
  take(suavity.has_rhythmic(), suavity.rhythmic());
  take(suavity.has_tonal(), suavity.tonal());
  take(suavity.has_harmonic(), suavity.harmonic());
  take(suavity.has_overall(), suavity.overall());
  take(cycle.has_period_seconds(), cycle.period_seconds());
  take(reading.has_level_dbfs(), reading.level_dbfs());
  take(reading.has_level_db_spl(), reading.level_db_spl());
  take(reading.has_drift(), reading.drift());
  take(reading.has_clipped_share(), reading.clipped_share());
  take(reading.has_received_share(), reading.received_share());
  take(own.has_tonal_centre_hz(), own.tonal_centre_hz());
  take(reading.has_bandwidth_hz(), reading.bandwidth_hz());
  take(cycle.has_rpm(), cycle.rpm());
  take(cycle.has_fundamental_hz(), cycle.fundamental_hz());
}

// A count for each state and each value, followed by more only where it is not 0. From schema
// version 2 the duties and the later values follow in the same way.
std::string Summary::encode() const {
  std::string out;
  for (const Stay& stay : states_) stay.encode(out);
  for (const Values& values : std::span(values_).first(kFirstValues)) values.encode(out);
  for (const Stay& stay : duties_) stay.encode(out);
  for (const Values& values : std::span(values_).subspan(kFirstValues)) values.encode(out);
  return out;
}

void Summary::add_encoded(std::string_view encoded) {
  ByteReader in(encoded);
  for (Stay& stay : states_) stay.add_encoded(in);
  for (Values& values : std::span(values_).first(kFirstValues)) values.add_encoded(in);
  if (in.done()) return;
  for (Stay& stay : duties_) stay.add_encoded(in);
  for (Values& values : std::span(values_).subspan(kFirstValues)) {
    if (!in.done()) values.add_encoded(in);
  }
}

std::int64_t Summary::reading_count() const {
  std::uint64_t count = 0;
  for (const Stay& stay : states_) count += stay.count;
  return static_cast<std::int64_t>(count);
}

void Summary::fill(TrendBucket& bucket) const {
  bucket.set_reading_count(clamped(reading_count()));
  for (std::size_t state = 0; state < states_.size(); ++state) {
    if (states_[state].count == 0) continue;
    v1::StateDuration& stay = *bucket.add_states();
    stay.set_state(static_cast<v1::Reading::State>(state));
    stay.set_reading_count(clamped(states_[state].count));
    set_ns(stay.mutable_duration(), static_cast<std::int64_t>(states_[state].duration_ns));
  }
  for (std::size_t duty = 0; duty < duties_.size(); ++duty) {
    if (duties_[duty].count == 0) continue;
    v1::DutyDuration& stay = *bucket.add_duties();
    stay.set_duty(static_cast<v1::Reading::Duty>(duty + 1));
    stay.set_reading_count(clamped(duties_[duty].count));
    set_ns(stay.mutable_duration(), static_cast<std::int64_t>(duties_[duty].duration_ns));
  }

  static constexpr std::array kFields = {&TrendBucket::mutable_rhythmic,
                                         &TrendBucket::mutable_tonal,
                                         &TrendBucket::mutable_harmonic,
                                         &TrendBucket::mutable_overall,
                                         &TrendBucket::mutable_period_seconds,
                                         &TrendBucket::mutable_level_dbfs,
                                         &TrendBucket::mutable_level_db_spl,
                                         &TrendBucket::mutable_drift,
                                         &TrendBucket::mutable_clipped_share,
                                         &TrendBucket::mutable_received_share,
                                         &TrendBucket::mutable_tonal_centre_hz,
                                         &TrendBucket::mutable_bandwidth_hz,
                                         &TrendBucket::mutable_rpm,
                                         &TrendBucket::mutable_fundamental_hz};
  static_assert(kFields.size() == std::tuple_size_v<decltype(values_)>);
  for (std::size_t index = 0; index < kFields.size(); ++index) {
    const Values& values = values_[index];
    if (values.count == 0) continue;
    v1::Statistics& statistics = *(bucket.*kFields[index])();
    statistics.set_min(values.min);
    statistics.set_max(values.max);
    // Rounding in the sum must not carry the mean past either end.
    statistics.set_mean(
        std::min(std::max(values.sum / static_cast<double>(values.count), values.min), values.max));
    statistics.set_count(clamped(values.count));
  }
}

}  // namespace suavity::daemon
