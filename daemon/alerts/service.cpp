#include "daemon/alerts/service.h"

#include <fmt/core.h>

#include "common/text.h"
#include "daemon/alerts/explanation.h"
#include "daemon/alerts/records.h"
#include "daemon/alerts/rule.h"
#include "daemon/api/fields.h"
#include "daemon/baselines/learning.h"
#include "daemon/logbook/notes.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/rules.h"

namespace suavity::daemon {
namespace {

constexpr int kMaxPageSize = 1000;
constexpr std::size_t kMaxEventsPerResponse = 500;

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.AlertService/{}", method);
}

void check_source_filter(const std::string& source_id) {
  if (!source_id.empty()) check_source_id(source_id);
}

std::string cursor_at(Database& db, std::int64_t key) {
  return event_id(db.integer("SELECT time_ns FROM alert_events WHERE key = ?", key).value_or(0),
                  key);
}

std::int64_t last_key(Database& db) {
  return db.integer("SELECT max(key) FROM alert_events").value_or(0);
}

v1::Alert get_alert(Database& db, const std::string& alert_id) {
  v1::Alert alert = stored_alert(db, alert_id);
  // Release 0.1.0 stored none.
  if (alert.explanation().empty()) explain(alert);
  warn_if_learned(db, alert);
  attach_notes(db, alert);
  return alert;
}

std::string acknowledge(Context& context, const Caller& caller,
                        const v1::AcknowledgeAlertRequest& request) {
  check_text("alert_id", request.alert_id());
  check_text("comment", request.comment());
  v1::Note note = write_note(context.store, caller, v1::Note::ACKNOWLEDGED, request.comment(),
                             request.author());
  note.set_alert_id(request.alert_id());
  return context.log.commit("alert.acknowledge2", note.SerializeAsString());
}

v1::ListAlertsResponse list_alerts(Store& store, const v1::ListAlertsRequest& request) {
  check_source_filter(request.source_id());
  const int size = count_field("page_size", request.page_size(), kMaxPageSize, kMaxPageSize);
  const auto from = request.page_token().empty() ? INT64_MAX : parse_key(request.page_token());
  if (!from) throw bad_page_token();

  const auto snapshot = store.read();
  v1::ListAlertsResponse response;
  response.set_cursor(cursor_at(*snapshot, last_key(*snapshot)));
  // One statement for each index.
  const char* sql =
      !request.source_id().empty()
          ? "SELECT key, alert FROM alerts WHERE key <= ?1 AND source_id = ?2 AND (open OR ?3) "
            "ORDER BY key DESC"
      : request.show_resolved()
          ? "SELECT key, alert FROM alerts WHERE key <= ?1 AND ?3 ORDER BY key DESC"
          : "SELECT key, alert FROM alerts INDEXED BY open_alerts WHERE key <= ?1 AND open AND "
            "NOT ?3 ORDER BY key DESC";
  std::size_t bytes = 0;
  for (Rows row = snapshot->query(sql, *from, request.source_id(), request.show_resolved());
       row.next();) {
    if (response.alerts_size() == size || bytes > kMaxPageBytes) {
      response.set_next_page_token(std::to_string(row.integer(0)));
      break;
    }
    v1::Alert& alert = *response.add_alerts() = parse_stored<v1::Alert>(row.bytes(1));
    attach_notes(*snapshot, alert);
    bytes += alert.ByteSizeLong();
  }
  return response;
}

/// The key of the event that a cursor stands after.
std::int64_t locate(Context& context, Database& db, std::string_view cursor) {
  const std::size_t dash = cursor.find('-');
  const auto time_ms = parse_key(cursor.substr(0, dash));
  const auto key = parse_key(cursor.substr(dash + 1));
  if (dash == std::string_view::npos || !time_ms || !key) {
    throw Error(Code::kInvalidArgument, "cursor is not from ListAlerts or WatchAlerts");
  }
  const std::int64_t last = last_key(db);
  if (*key > last && context.log.clustered() &&
      *time_ms > (now_ns() - kMinuteNs) / kMillisecondNs) {
    throw Error(Code::kUnavailable, "this daemon has not got as far as the cursor yet");
  }
  const std::int64_t first = db.integer("SELECT min(key) FROM alert_events").value_or(1);
  if (*key > last || *key < first - 1 || cursor != cursor_at(db, *key)) {
    throw Error(Code::kOutOfRange,
                "the cursor is too old, or from another store; list the alerts again");
  }
  return *key;
}

/// The response for what has happened after the request's cursor.
v1::WatchAlertsResponse next_events(Context& context, const v1::WatchAlertsRequest& request) {
  const auto snapshot = context.store.read();
  std::int64_t key =
      request.cursor().empty() ? last_key(*snapshot) : locate(context, *snapshot, request.cursor());
  v1::WatchAlertsResponse response;
  for (Rows row =
           snapshot->query("SELECT key, event FROM alert_events WHERE key > ? ORDER BY key LIMIT ?",
                           key, kMaxEventsPerResponse);
       row.next();) {
    key = row.integer(0);
    auto event = parse_stored<v1::AlertEvent>(row.bytes(1));
    if (request.source_id().empty() || request.source_id() == event.alert().source_id()) {
      *response.add_events() = std::move(event);
    }
  }
  response.set_cursor(cursor_at(*snapshot, key));
  return response;
}

/// Events are rare and small, so a watcher simply looks into the table twice a second.
class AlertWatch final : public Handler {
 public:
  AlertWatch(Context& context, Call& call) : context_(context), call_(call) {}

  void on_request(std::string request) override {
    request_ = parse_request<v1::WatchAlertsRequest>(request);
    check_source_filter(request_.source_id());
    look();
  }
  void on_sent() override { look(); }
  void on_tick() override { look(); }

 private:
  void look() {
    if (looking_ || call_.unsent() > 0) return;
    looking_ = true;
    call_.offload([this, &context = context_, request = request_] {
      return [this, response = next_events(context, request)] { found(response); };
    });
  }

  void found(const v1::WatchAlertsResponse& response) {
    looking_ = false;
    const auto now = SteadyClock::now();
    if (response.cursor() == request_.cursor() && now < progress_due_) return;
    request_.set_cursor(response.cursor());
    progress_due_ = now + proto::kWatchProgressInterval - std::chrono::seconds(1);
    call_.send(response.SerializeAsString());
  }

  Context& context_;
  Call& call_;
  v1::WatchAlertsRequest request_;
  SteadyClock::time_point progress_due_{};
  bool looking_ = false;
};

}  // namespace

std::string event_id(std::int64_t time_ns, std::int64_t key) {
  return fmt::format("{}-{}", std::max<std::int64_t>(0, time_ns / kMillisecondNs), key);
}

std::optional<std::int64_t> parse_key(std::string_view text) {
  std::int64_t key = -1;
  return parse_number(text, key) && key >= 0 ? std::optional(key) : std::nullopt;
}

void add_alert_service(Context& context) {
  Api& api = context.api;
  api.query<v1::ListAlertsRequest>(
      path("ListAlerts"), Role::kRead,
      [&](const Caller&, const auto& request) { return list_alerts(context.store, request); });
  api.stream(path("WatchAlerts"), Role::kRead,
             [&](Call& call) { return std::make_unique<AlertWatch>(context, call); });
  api.command<v1::AcknowledgeAlertRequest>(path("AcknowledgeAlert"), Role::kOperate,
                                           [&](const Caller& caller, const auto& request) {
                                             return acknowledge(context, caller, request);
                                           });
  api.query<v1::GetAlertRequest>(path("GetAlert"), Role::kRead,
                                 [&](const Caller&, const auto& request) {
                                   return get_alert(*context.store.read(), request.alert_id());
                                 });
  api.query<v1::ListAlertRulesRequest>(
      path("ListAlertRules"), Role::kRead, [&](const Caller&, const auto&) {
        const auto snapshot = context.store.read();
        v1::ListAlertRulesResponse response;
        for (Rows row = snapshot->query("SELECT rule FROM alert_rules ORDER BY rule_id");
             row.next();) {
          *response.add_rules() = stored_rule(row.bytes(0));
        }
        return response;
      });
  api.command<v1::SetAlertRuleRequest>(
      path("SetAlertRule"), Role::kAdmin, [&](const Caller&, const auto& request) {
        v1::AlertRule rule = request.rule();
        rule.DiscardUnknownFields();
        check_rule(rule);
        return context.log.commit("alert_rule.set", rule.SerializeAsString());
      });
  api.command<v1::DeleteAlertRuleRequest>(
      path("DeleteAlertRule"), Role::kAdmin, [&](const Caller&, const auto& request) {
        return context.log.commit("alert_rule.delete", request.rule_id());
      });
}

}  // namespace suavity::daemon
