#include "daemon/alerts/default_rule.h"

#include "daemon/alerts/rule.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

constexpr std::string_view kRuleId = "drift";
/// Well above the half that a value which only hovers at the threshold reaches.
constexpr double kShare = 0.6;

v1::AlertRule drift_rule(double share) {
  v1::AlertRule rule = stored_rule(R"({"rule_id": "drift", "hold": "30s",
      "threshold": {"quantity": "DRIFT", "above": 2, "hysteresis": 0.5}})");
  rule.set_share(share);
  return rule;
}

}  // namespace

DefaultRule::DefaultRule(Context& context) : context_(context) {
  if (context.writer.progress().sequence != 0) return;
  due_ = context.log.clustered();
  // Alone it is no entry, so that the store stays empty, and may yet join any cluster.
  context.store.writable().execute(
      "UPDATE alert_rules SET rule = ?1 WHERE rule_id = ?2 AND rule != ?1",
      proto::to_json(drift_rule(due_ ? 0 : kShare)), kRuleId);
}

void DefaultRule::note_reading(std::int64_t receive_ns) {
  if (receive_ns < start_ns_) due_ = false;
}

void DefaultRule::note_rule(std::string_view rule_id) {
  if (rule_id == kRuleId) due_ = false;
}

void DefaultRule::propose() {
  // It follows the log's first entry, so that until then the stores are empty.
  if (context_.writer.progress().sequence == 0 || !due_.exchange(false)) return;
  try {
    context_.log.append(
        {.kind = "alert_rule.set", .payload = drift_rule(kShare).SerializeAsString()});
  } catch (const Error&) {
    due_ = true;
  }
}

}  // namespace suavity::daemon
