#include "daemon/alerts/alerts.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <utility>

#include "daemon/alerts/explanation.h"
#include "daemon/alerts/records.h"
#include "daemon/alerts/rule.h"
#include "daemon/alerts/service.h"
#include "daemon/logbook/maintenance.h"
#include "daemon/logbook/notes.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using Event = v1::AlertEvent;

constexpr std::int64_t kMaxRules = 200;
/// Events, and resolved alerts.
constexpr std::int64_t kKept = 100'000;
constexpr std::size_t kMaxChangesPerEntry = 1000;
/// With no tick for this long, the daemon itself has been stopped.
constexpr auto kAsleep = 5s;

std::vector<v1::Alert> alerts_in(Rows rows) {
  std::vector<v1::Alert> alerts;
  while (rows.next()) alerts.push_back(parse_stored<v1::Alert>(rows.bytes(0)));
  return alerts;
}

std::vector<v1::Alert> open_alerts_of(Database& db, const std::string& source_id) {
  return alerts_in(
      db.query("SELECT alert FROM alerts WHERE open AND source_id = ? ORDER BY key", source_id));
}

std::vector<v1::Alert> open_alerts_by(Database& db, const std::string& rule_id) {
  return alerts_in(
      db.query("SELECT alert FROM alerts WHERE open AND rule_id = ? ORDER BY key", rule_id));
}

std::optional<v1::AlertRule> find_rule(Database& db, const std::string& rule_id) {
  Rows row = db.query("SELECT rule FROM alert_rules WHERE rule_id = ?", rule_id);
  return row.next() ? std::optional(stored_rule(row.bytes(0))) : std::nullopt;
}

std::int64_t last_event_key(Database& db) {
  return db.integer("SELECT max(key) FROM alert_events").value_or(0);
}

using SourceAndRule = std::pair<std::string, std::string>;

/// Those whose alert has been raised or resolved after the event with that key.
std::set<SourceAndRule> changed_since(Database& db, std::int64_t key) {
  std::set<SourceAndRule> changed;
  for (Rows rows = db.query("SELECT event FROM alert_events WHERE key > ?", key); rows.next();) {
    const auto event = parse_stored<Event>(rows.bytes(0));
    if (event.kind() == Event::ACKNOWLEDGED) continue;
    changed.emplace(event.alert().source_id(), event.alert().rule().rule_id());
  }
  return changed;
}

/// A proposal may have been overtaken on its way through the log.
bool still_applies(Database& db, const v1::Alert& alert) {
  const auto rule = find_rule(db, alert.rule().rule_id());
  return rule && without_filters(*rule).SerializeAsString() == alert.rule().SerializeAsString() &&
         db.integer("SELECT 1 FROM sources WHERE source_id = ?", alert.source_id()) &&
         (!is_drift_rule(*rule) ||
          db.integer("SELECT 1 FROM baselines WHERE source_id = ?", alert.source_id()));
}

}  // namespace

Alerts::Alerts(Context& context, const Feed& feed)
    : context_(context), feed_(feed), default_rule_(context) {
  const auto add_kind = [this](const char* kind, auto apply) {
    context_.writer.add_kind(kind, [this, apply](auto& transaction, const auto& payload) {
      return (this->*apply)(transaction, payload);
    });
  };
  add_kind("alerts.change", &Alerts::apply_changes);
  add_kind("alert.acknowledge", &Alerts::apply_acknowledgement);
  add_kind("alert.acknowledge2", &Alerts::apply_noted_acknowledgement);
  add_kind("alert_rule.set", &Alerts::apply_rule);
  add_kind("alert_rule.delete", &Alerts::apply_rule_deletion);
  add_alert_service(context);
}

void Alerts::load(Database& db) {
  if (std::exchange(loaded_, true)) return;
  const std::lock_guard lock(mutex_);
  last_event_ = last_event_key(db);
  evaluator_ = Evaluator(SteadyClock::now());
  for (Rows row = db.query("SELECT rule FROM alert_rules"); row.next();) {
    evaluator_.set_rule(stored_rule(row.bytes(0)));
  }
  for (const SourceView& source : feed_.sources()) {
    evaluator_.add_source(parse_stored<v1::Reading>(source.latest->body), source.latest->receive_ns,
                          recall_starts(db, feed_, source));
  }
  for (Rows row = db.query("SELECT source_id, rule_id FROM alerts WHERE open"); row.next();) {
    evaluator_.set_open(std::string(row.bytes(0)), std::string(row.bytes(1)), true);
  }
}

void Alerts::after_commit(Transaction& transaction, std::function<void()> action) {
  arrived_.reset();
  transaction.after_commit.emplace_back([this, action = std::move(action)] {
    const std::lock_guard lock(mutex_);
    action();
  });
}

void Alerts::on_reading(Transaction& transaction, v1::Reading& reading) {
  auto samples = arrived_.lock();
  if (!samples || arrival_ns_ != transaction.time_ns) {
    samples = std::make_shared<Samples>();
    arrival_ns_ = transaction.time_ns;
    after_commit(transaction, [this, samples, at = arrival_ns_] { observe(*samples, at); });
    arrived_ = samples;
    default_rule_.note_reading(arrival_ns_);
  }
  (*samples)[reading.source_id()].push_back(sample_of(reading));
}

void Alerts::observe(const Samples& samples, std::int64_t receive_ns) {
  const auto now = SteadyClock::now();
  if (now - last_tick_ > kAsleep || !was_ready_) evaluator_.excuse_silence(now);
  // Bounded, since the time of arrival may be by another daemon's clock.
  const auto waited = std::clamp<std::chrono::nanoseconds>(
      std::chrono::nanoseconds(now_ns() - receive_ns), 0s, context_.config.store.commit_interval);
  for (const auto& [source_id, each] : samples) {
    evaluator_.observe(source_id, each, receive_ns, now - waited);
  }
}

void Alerts::tick() {
  const auto now = SteadyClock::now();
  const bool ready = context_.log.ready();
  const bool deaf = !ready || !context_.log.problem().empty() || !context_.writer.responsive();
  const bool proposing = !deaf && context_.log.leader() && now >= busy_until_.load();
  if (proposing) default_rule_.propose();

  std::unique_lock lock(mutex_);
  if (now - std::exchange(last_tick_, now) > kAsleep || deaf) evaluator_.excuse_silence(now);
  if (!std::exchange(was_ready_, ready)) evaluator_.forget_changes();
  if (!proposing) return;
  // What has arrived since then may be waiting for its commit.
  auto events =
      evaluator_.propose(now - context_.config.store.commit_interval, kMaxChangesPerEntry);
  const std::int64_t last_event = last_event_;
  lock.unlock();
  propose(std::move(events), last_event);
}

std::int64_t Alerts::request_proof() {
  const std::int64_t count = proof_count_;
  proof_wanted_ = true;
  return count;
}

std::int64_t Alerts::present_ns(const std::string& source_id) const {
  const std::lock_guard lock(mutex_);
  return evaluator_.present_ns(source_id);
}

std::vector<v1::AlertRule> Alerts::drift_rules(const std::string& source_id) const {
  const std::lock_guard lock(mutex_);
  return evaluator_.drift_rules(source_id);
}

void Alerts::propose(std::vector<Event> events, std::int64_t last_event) {
  std::string payload;
  for (Event& event : events) {
    const auto source = feed_.find(event.alert().source_id());
    v1::Reading latest;
    if (!source || !latest.ParseFromString(source->latest->body)) continue;
    if (event.kind() == Event::RAISED) {
      event.mutable_alert()->set_summary(summarise(event.alert(), latest));
      explain(*event.mutable_alert());
    } else {
      *event.mutable_alert()->mutable_end_time() = latest.time();
    }
    if (payload.empty()) event.set_event_id(std::to_string(last_event));
    const std::string bytes = event.SerializeAsString();
    if (payload.size() + bytes.size() + 8 > kMaxPayloadBytes) break;
    put_string(payload, bytes);
  }
  if (payload.empty() && !proof_wanted_) return;
  busy_until_ = SteadyClock::now() + 15s;
  try {
    context_.log.append(
        {.kind = "alerts.change", .payload = std::move(payload), .done = [this](const Outcome&) {
           if (proof_wanted_.exchange(false)) ++proof_count_;
           busy_until_ = SteadyClock::now();
         }});
  } catch (const Error&) {
    // The log is full. The same will be proposed again.
    busy_until_ = SteadyClock::now();
  }
}

std::string Alerts::apply_changes(Transaction& transaction, const std::string& payload) {
  // A proposal may come late, as from a leader that was cut off. Its first event's id is the key of
  // the last event that its proposer knew; 0.1.0 left that empty.
  std::set<SourceAndRule> overtaken;
  for (ByteReader reader(payload); !reader.done();) {
    const auto event = parse_stored<Event>(reader.string());
    if (const auto key = parse_key(event.event_id()))
      overtaken = changed_since(transaction.db, *key);
    const v1::Alert& alert = event.alert();
    if (overtaken.contains({alert.source_id(), alert.rule().rule_id()})) continue;
    if (!still_applies(transaction.db, alert)) continue;
    auto open = alerts_in(transaction.db.query(
        "SELECT alert FROM alerts WHERE open AND source_id = ? AND rule_id = ?", alert.source_id(),
        alert.rule().rule_id()));
    if (event.kind() == Event::RESOLVED) {
      if (!open.empty() && alert.has_end_time()) *open[0].mutable_end_time() = alert.end_time();
      resolve(transaction, open, alert.rule().has_offline() ? "heard again" : "back to normal");
    } else if (open.empty()) {
      raise(transaction, alert);
    }
  }
  return {};
}

/// Stores an alert's new state with the event that tells of it.
void Alerts::record(Transaction& transaction, Event::Kind kind, const v1::Alert& alert) {
  Database& db = transaction.db;
  update_alert(db, alert);
  const std::int64_t key = last_event_key(db) + 1;
  Event event;
  event.set_event_id(event_id(transaction.time_ns, key));
  event.set_kind(kind);
  set_ns(event.mutable_time(), transaction.time_ns);
  *event.mutable_alert() = alert;
  event.set_silenced(alert.silenced());
  db.execute("INSERT INTO alert_events VALUES (?, ?, ?)", key, transaction.time_ns,
             Blob{event.SerializeAsString()});
  db.execute("DELETE FROM alert_events WHERE key <= ?", key - kKept);
  after_commit(transaction,
               [this, key, source_id = alert.source_id(), rule_id = alert.rule().rule_id(), kind] {
                 last_event_ = key;
                 if (kind != Event::ACKNOWLEDGED)
                   evaluator_.set_open(source_id, rule_id, kind == Event::RAISED);
               });
}

void Alerts::raise(Transaction& transaction, v1::Alert alert) {
  Database& db = transaction.db;
  db.execute("INSERT INTO alerts (source_id, rule_id, open, alert) VALUES (?, ?, 1, x'')",
             alert.source_id(), alert.rule().rule_id());
  const std::int64_t key = db.last_row_id();
  alert.set_alert_id(std::to_string(key));
  set_ns(alert.mutable_create_time(), transaction.time_ns);
  alert.set_silenced(in_maintenance(transaction, alert.source_id()));
  record(transaction, Event::RAISED, alert);
  db.execute("DELETE FROM alerts WHERE key <= ? AND NOT open", key - kKept);
}

void Alerts::resolve(Transaction& transaction, const std::vector<v1::Alert>& alerts,
                     const char* why) {
  for (v1::Alert alert : alerts) {
    set_ns(alert.mutable_resolve_time(), transaction.time_ns);
    alert.set_resolution(why);
    record(transaction, Event::RESOLVED, alert);
  }
}

void Alerts::acknowledge(Transaction& transaction, v1::Alert& alert, const std::string& comment) {
  if (alert.has_acknowledge_time()) return;
  set_ns(alert.mutable_acknowledge_time(), transaction.time_ns);
  alert.set_comment(comment);
  record(transaction, Event::ACKNOWLEDGED, alert);
}

/// From release 0.1.0, which had no notes.
std::string Alerts::apply_acknowledgement(Transaction& transaction, const std::string& payload) {
  const auto request = parse_request<v1::AcknowledgeAlertRequest>(payload);
  v1::Alert alert = stored_alert(transaction.db, request.alert_id());
  acknowledge(transaction, alert, request.comment());
  return alert.SerializeAsString();
}

std::string Alerts::apply_noted_acknowledgement(Transaction& transaction,
                                                const std::string& payload) {
  auto note = parse_request<v1::Note>(payload);
  v1::Alert alert = stored_alert(transaction.db, note.alert_id());
  note.set_alert_id(alert.alert_id());
  note.set_source_id(alert.source_id());
  if (!alert.has_acknowledge_time() || !note.text().empty()) store_note(transaction, note);
  acknowledge(transaction, alert, note.text());
  attach_notes(transaction.db, alert);
  return alert.SerializeAsString();
}

void Alerts::judge(Transaction& transaction, v1::Alert alert, v1::Alert::Judgement judgement,
                   bool learned) {
  alert.set_judgement(judgement);
  update_alert(transaction.db, alert);
  if (alert.has_resolve_time()) return;
  if (learned) {
    resolve(transaction, {alert}, "judged normal");
  } else {
    acknowledge(transaction, alert, {});
  }
}

std::string Alerts::apply_rule(Transaction& transaction, const std::string& payload) {
  Database& db = transaction.db;
  const auto rule = parse_request<v1::AlertRule>(payload);
  default_rule_.note_rule(rule.rule_id());
  const auto old = find_rule(db, rule.rule_id());
  if (old && old->SerializeAsString() == rule.SerializeAsString()) return payload;
  if (!old && db.integer("SELECT count(*) FROM alert_rules") >= kMaxRules) {
    throw Error(Code::kResourceExhausted,
                fmt::format("there are {} rules, which is the limit; delete one first", kMaxRules));
  }
  resolve(transaction, open_alerts_by(db, rule.rule_id()), "the rule was changed");
  db.execute("REPLACE INTO alert_rules VALUES (?, ?)", rule.rule_id(), proto::to_json(rule));
  after_commit(transaction, [this, rule] { evaluator_.set_rule(rule); });
  return payload;
}

std::string Alerts::apply_rule_deletion(Transaction& transaction, const std::string& rule_id) {
  if (transaction.db.execute("DELETE FROM alert_rules WHERE rule_id = ?", rule_id) == 0) {
    throw Error(Code::kNotFound, fmt::format("there is no rule {}", quote(rule_id)));
  }
  resolve(transaction, open_alerts_by(transaction.db, rule_id), "the rule was deleted");
  default_rule_.note_rule(rule_id);
  after_commit(transaction, [this, rule_id] { evaluator_.remove_rule(rule_id); });
  return {};
}

void Alerts::on_baseline_changed(Transaction& transaction, const std::string& source_id) {
  auto alerts = open_alerts_of(transaction.db, source_id);
  std::erase_if(alerts, [](const v1::Alert& alert) { return !is_drift_rule(alert.rule()); });
  resolve(transaction, alerts, "the baseline was changed");
  after_commit(transaction, [this, source_id] { evaluator_.forget_drift(source_id); });
}

void Alerts::on_maintenance_ended(Transaction& transaction, const std::string& source_id) {
  for (v1::Alert& alert : open_alerts_of(transaction.db, source_id)) {
    if (!alert.silenced()) continue;
    alert.clear_silenced();
    record(transaction, Event::RAISED, alert);
  }
}

void Alerts::on_source_deleted(Transaction& transaction, const std::string& source_id) {
  resolve(transaction, open_alerts_of(transaction.db, source_id), "the source was deleted");
  transaction.db.execute("DELETE FROM alerts WHERE source_id = ?", source_id);
  after_commit(transaction, [this, source_id] { evaluator_.remove_source(source_id); });
}

}  // namespace suavity::daemon
