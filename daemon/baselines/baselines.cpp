#include "daemon/baselines/baselines.h"

#include <fmt/core.h>

#include <utility>

#include "daemon/alerts/records.h"
#include "daemon/alerts/service.h"
#include "daemon/archive/tables.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/convert.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

using Cause = BaselineChange::Cause;

constexpr const char* kChangeKind = "baseline.change";
constexpr const char* kUndoKind = "baseline.undo";
/// How many of a source's changes can be undone.
constexpr int kUndoDepth = 10;

std::optional<v1::Baseline> parse_if_any(std::string_view bytes) {
  return bytes.empty() ? std::nullopt : std::optional(parse_stored<v1::Baseline>(bytes));
}

std::string serialise(const std::optional<v1::Baseline>& baseline) {
  return baseline ? baseline->SerializeAsString() : std::string();
}

/// Drift does not depend on which kind of running a mode is.
Baseline without_loads(Baseline baseline) {
  for (Mode& mode : baseline.modes) {
    if (mode.duty && mode.duty != Duty::kStopped) mode.duty = Duty::kOn;
    mode.duty_guessed = false;
  }
  return baseline;
}

/// As the migration does for each source that release 0.1.0 stored.
void mark_as_old(Database& db, const std::string& source_id) {
  db.execute("INSERT OR IGNORE INTO no_self_learning VALUES (?, 0)", source_id);
}

std::shared_ptr<const UsableBaseline> make_usable(const v1::Baseline& message) {
  UsableBaseline usable{proto::from_message(message), {}};
  for (const v1::BaselineMode& mode : message.modes()) usable.mode_names.push_back(mode.name());
  return std::make_shared<const UsableBaseline>(std::move(usable));
}

void stop_self_learning(Database& db, const std::string& source_id) {
  db.execute("REPLACE INTO no_self_learning VALUES (?, 1)", source_id);
}

}  // namespace

CurrentBaseline current_baseline(Database& db, const std::string& source_id) {
  Rows row = db.query("SELECT baseline FROM baselines WHERE source_id = ?", source_id);
  return {row.next() ? parse_if_any(row.bytes(0)) : std::nullopt,
          db.integer("SELECT max(key) FROM baseline_changes WHERE source_id = ?", source_id)
              .value_or(0)};
}

Error no_baseline(std::string_view source_id) {
  return {Code::kNotFound, fmt::format("the source {} has no baseline", quote(source_id))};
}

Baseline checked(const v1::Baseline& baseline) {
  try {
    Baseline result = proto::from_message(baseline);
    proto::to_json(baseline);
    return result;
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kInvalidArgument, fmt::format("baseline: {}", error.what()));
  }
}

std::string BaselineChange::encode() const {
  std::string payload;
  put_varint(payload, static_cast<std::uint64_t>(cause));
  put_string(payload, source_id);
  put_string(payload, serialise(baseline));
  put_signed(payload, revision.value_or(-1));
  return payload;
}

BaselineChange BaselineChange::decode(std::string_view payload) {
  ByteReader reader(payload);
  BaselineChange change{static_cast<Cause>(reader.varint()), std::string(reader.string()),
                        parse_if_any(reader.string())};
  if (const std::int64_t revision = reader.signed_varint(); revision >= 0) {
    change.revision = revision;
  }
  return change;
}

void commit(Log& log, const BaselineChange& change) { log.commit(kChangeKind, change.encode()); }

std::string commit_undo(Log& log, const std::string& source_id) {
  return log.commit(kUndoKind, source_id);
}

Baselines::Baselines(Context& context, ChangeHandler on_change) : on_change_(std::move(on_change)) {
  Writer& writer = context.writer;
  writer.add_kind(kChangeKind, [this](Transaction& transaction, const std::string& payload) {
    const auto change = BaselineChange::decode(payload);
    check(transaction.db, change);
    apply(transaction, change);
    return std::string();
  });
  writer.add_kind(kUndoKind, std::bind_front(&Baselines::apply_undo, this));

  // Entries of earlier releases leave nothing to undo, so that a store which replays them comes to
  // the same revisions as one that was migrated.
  const auto apply_old = [this](Transaction& transaction, const BaselineChange& change) {
    check(transaction.db, change);
    replace(transaction, change.source_id, change.baseline);
    mark_as_old(transaction.db, change.source_id);
    on_change_(transaction, change.source_id);
    return std::string();
  };
  for (const char* kind : {"baseline.set", "baseline.set2"}) {
    writer.add_kind(kind, [apply_old](Transaction& transaction, const std::string& payload) {
      const auto baseline = parse_request<v1::Baseline>(payload);
      return apply_old(transaction, {Cause::kSetting, baseline.source_id(), baseline});
    });
  }
  writer.add_kind("baseline.delete", [apply_old](Transaction& transaction, const std::string& id) {
    return apply_old(transaction, {Cause::kDeletion, id});
  });
}

void Baselines::check(Database& db, const BaselineChange& change) const {
  const std::string& source_id = change.source_id;
  if (!change.baseline && !baselines_.contains(source_id)) throw no_baseline(source_id);
  if (!db.integer("SELECT 1 FROM sources WHERE source_id = ?", source_id)) {
    throw source_not_found(source_id);
  }
  if (change.baseline) checked(*change.baseline);
  const bool overruled =
      change.cause == Cause::kSelfLearning &&
      db.integer("SELECT 1 FROM no_self_learning WHERE source_id = ? AND by_person", source_id);
  if (overruled ||
      (change.revision && change.revision != current_baseline(db, source_id).revision)) {
    throw Error(Code::kFailedPrecondition, "the baseline has just been changed; look at it again");
  }
}

void Baselines::apply(Transaction& transaction, const BaselineChange& change,
                      const v1::Alert* judged) {
  Database& db = transaction.db;
  const std::string& source_id = change.source_id;
  db.execute("INSERT INTO baseline_changes VALUES (NULL, ?, ?, ?, ?, ?)", source_id,
             static_cast<int>(change.cause),
             Blob{serialise(current_baseline(db, source_id).baseline)},
             judged != nullptr ? parse_key(judged->alert_id()).value_or(0) : 0,
             judged != nullptr ? static_cast<int>(judged->judgement()) : 0);
  db.execute(
      "DELETE FROM baseline_changes WHERE key IN (SELECT key FROM baseline_changes "
      "WHERE source_id = ? ORDER BY key DESC LIMIT -1 OFFSET ?)",
      source_id, kUndoDepth);
  if (change.cause == Cause::kDeletion) stop_self_learning(db, source_id);
  if (replace(transaction, source_id, change.baseline) || change.cause != Cause::kEditing) {
    on_change_(transaction, source_id);
  }
}

std::string Baselines::apply_undo(Transaction& transaction, const std::string& source_id) {
  Database& db = transaction.db;
  Rows row = db.query(
      "SELECT key, cause, baseline, alert, judgement FROM baseline_changes WHERE source_id = ? "
      "ORDER BY key DESC LIMIT 1",
      source_id);
  if (!row.next()) {
    throw Error(Code::kNotFound,
                fmt::format("the baseline of {} has no change to undo", quote(source_id)));
  }
  const std::int64_t key = row.integer(0);
  const auto cause = static_cast<Cause>(row.integer(1));
  const auto before = parse_if_any(row.bytes(2));
  const std::int64_t alert_key = row.integer(3);
  const auto judgement = static_cast<v1::Alert::Judgement>(row.integer(4));
  row.next();

  db.execute("DELETE FROM baseline_changes WHERE key = ?", key);
  // Or the daemon would learn the same again at once.
  if (cause == Cause::kSelfLearning) stop_self_learning(db, source_id);
  if (cause == Cause::kDeletion && before && before->stage() == v1::Baseline::PROVISIONAL) {
    db.execute("DELETE FROM no_self_learning WHERE source_id = ?", source_id);
  }
  if (db.integer("SELECT 1 FROM alerts WHERE key = ?", alert_key)) {
    v1::Alert alert = stored_alert(db, std::to_string(alert_key));
    alert.set_judgement(judgement);
    update_alert(db, alert);
  }
  if (replace(transaction, source_id, before)) on_change_(transaction, source_id);
  v1::UndoBaselineResponse response;
  if (before) *response.mutable_baseline() = *before;
  return response.SerializeAsString();
}

bool Baselines::replace(Transaction& transaction, const std::string& source_id,
                        const std::optional<v1::Baseline>& baseline) {
  const auto usable = baseline ? make_usable(*baseline) : nullptr;
  transaction.after_commit.emplace_back([this, source_id, usable] {
    const std::lock_guard lock(mutex_);
    committed_.erase(source_id);
    if (usable) committed_.emplace(source_id, usable);
  });
  if (!baseline) {
    transaction.db.execute("DELETE FROM baselines WHERE source_id = ?", source_id);
    return baselines_.erase(source_id) > 0;
  }
  transaction.db.execute("REPLACE INTO baselines VALUES (?, ?)", source_id,
                         Blob{serialise(baseline)});
  const auto before = std::exchange(baselines_[source_id], usable);
  return !before || without_loads(before->baseline) != without_loads(usable->baseline);
}

std::shared_ptr<const UsableBaseline> Baselines::find(const std::string& source_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = committed_.find(source_id);
  return found == committed_.end() ? nullptr : found->second;
}

void Baselines::load(Database& db) {
  // After a rollback the table is as it was at the last commit.
  if (!loaded_) {
    const std::lock_guard lock(mutex_);
    for (Rows row = db.query("SELECT source_id, baseline FROM baselines"); row.next();) {
      committed_.emplace(row.bytes(0), make_usable(parse_stored<v1::Baseline>(row.bytes(1))));
    }
    loaded_ = true;
  }
  baselines_ = committed_;
}

void Baselines::on_reading(Transaction& transaction, v1::Reading& reading) {
  if (transaction.record_version == 1) mark_as_old(transaction.db, reading.source_id());
  const auto found = baselines_.find(reading.source_id());
  const Baseline* baseline = found == baselines_.end() ? nullptr : &found->second->baseline;
  // A baseline that cannot tell duty takes the loss of the cycle for a stop.
  const bool judged =
      baseline != nullptr &&
      (has_duty(*baseline) || reading.state() == v1::Reading::RUNNING || !has_cycle(*baseline));
  proto::set_verdict(reading, judged ? proto::judge(*baseline, reading) : Verdict{});
}

void Baselines::on_source_deleted(Transaction& transaction, const std::string& source_id) {
  replace(transaction, source_id, std::nullopt);
  transaction.db.execute("DELETE FROM baseline_changes WHERE source_id = ?", source_id);
  transaction.db.execute("DELETE FROM no_self_learning WHERE source_id = ?", source_id);
}

}  // namespace suavity::daemon
