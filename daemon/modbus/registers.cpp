#include "daemon/modbus/registers.h"

#include <algorithm>
#include <bit>

#include "daemon/outputs/latest.h"
#include "daemon/support/bytes.h"
#include "proto/rules.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {
namespace {

constexpr std::uint16_t kUnknown = 0xffff;

/// PLC programs are written against these: never move one.
enum Offset {
  kStatus = 0,
  kDuty = 1,
  kState = 2,
  kOpenAlerts = 3,
  kUnacknowledgedAlerts = 4,
  kAgeSeconds = 5,
  // Floats, of two registers each.
  kOverall = 6,
  kRhythmic = 8,
  kTonal = 10,
  kHarmonic = 12,
  kDrift = 14,
  kRpm = 16,
  kFundamentalHz = 18,
  kPeriodSeconds = 20,
  kLevelDbfs = 22,
  kLevelDbSpl = 24,
  // A count again.
  kSilencedAlerts = 26,
  kSourceId = 36,
};
static_assert(kSourceId + proto::kMaxSourceIdBytes / 2 == kBlockRegisters);

enum SourceStatus : std::uint16_t { kLive = 1, kNoSignal = 2, kStale = 3 };

void put_source_id(Block& block, std::string id) {
  id.resize(proto::kMaxSourceIdBytes);
  for (std::size_t at = 0; at < id.size(); at += 2) {
    block[kSourceId + at / 2] = static_cast<std::uint16_t>(id[at] << 8 | id[at + 1]);
  }
}

void put_reading(Block& block, const v1::Reading& reading) {
  const auto put = [&](Offset offset, bool known, double value) {
    if (!known) return;
    const auto bits = std::bit_cast<std::uint32_t>(static_cast<float>(value));
    block[offset] = bits >> 16;
    block[offset + 1] = bits & 0xffff;
  };
  if (reading.duty() != v1::Reading::DUTY_UNSPECIFIED) block[kDuty] = reading.duty();
  if (reading.state() != v1::Reading::STATE_UNSPECIFIED) block[kState] = reading.state();
  const v1::Suavity& scores = reading.suavity();
  put(kOverall, scores.has_overall(), scores.overall());
  put(kRhythmic, scores.has_rhythmic(), scores.rhythmic());
  put(kTonal, scores.has_tonal(), scores.tonal());
  put(kHarmonic, scores.has_harmonic(), scores.harmonic());
  put(kDrift, reading.has_drift(), reading.drift());
  const v1::Cycle& cycle = reading.cycle();
  put(kRpm, cycle.has_rpm(), cycle.rpm());
  put(kFundamentalHz, cycle.has_fundamental_hz(), cycle.fundamental_hz());
  put(kPeriodSeconds, cycle.has_period_seconds(), cycle.period_seconds());
  put(kLevelDbfs, reading.has_level_dbfs(), reading.level_dbfs());
  put(kLevelDbSpl, reading.has_level_db_spl(), reading.level_db_spl());
}

/// `judged`: whether having no alert says anything of the machine.
void put_alerts(Block& block, Database& db, const std::string& source_id, bool judged) {
  std::uint16_t open = 0;
  std::uint16_t unacknowledged = 0;
  std::uint16_t silenced = 0;
  for (Rows rows = db.query("SELECT alert FROM alerts WHERE open AND source_id = ?", source_id);
       rows.next();) {
    const auto alert = parse_stored<v1::Alert>(rows.bytes(0));
    ++(alert.silenced() ? silenced : open);
    if (!alert.silenced() && !alert.has_acknowledge_time()) ++unacknowledged;
  }
  if (silenced > 0 || judged) block[kSilencedAlerts] = silenced;
  if (open == 0 && !judged) return;
  block[kOpenAlerts] = open;
  block[kUnacknowledgedAlerts] = unacknowledged;
}

}  // namespace

Block read_block(Context& context, const Feed& feed, const Alerts& alerts, std::int64_t number,
                 std::chrono::milliseconds stale_after) {
  Block block;
  block.fill(kUnknown);
  const auto snapshot = context.store.read();
  Rows row = snapshot->query("SELECT source_id FROM modbus_blocks WHERE block = ?", number);
  if (!row.next()) return block;
  const std::string source_id(row.bytes(0));
  put_source_id(block, source_id);
  const auto source = feed.find(source_id);
  if (!source) return block;

  const Latest latest = latest_of(*source, alerts, stale_after);
  const bool deaf = latest.reading.state() == v1::Reading::NO_SIGNAL;
  block[kStatus] = latest.stale ? kStale : deaf ? kNoSignal : kLive;
  block[kAgeSeconds] = std::min<std::int64_t>(latest.age.count(), kUnknown - 1);
  if (!latest.stale) put_reading(block, latest.reading);
  const bool alerting = in_one_line(context.health.problems(), Effect::kNoAlerts).empty();
  put_alerts(block, *snapshot, source_id, block[kStatus] == kLive && alerting);
  return block;
}

}  // namespace suavity::daemon
