#include "daemon/baselines/judging.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "daemon/alerts/records.h"
#include "daemon/alerts/rule.h"
#include "daemon/baselines/learning.h"
#include "daemon/baselines/modes.h"
#include "daemon/logbook/notes.h"
#include "daemon/support/bytes.h"

namespace suavity::daemon {
namespace {

constexpr const char* kJudgeKind = "alert.judge";

bool is_about_new_sound(const v1::Alert& alert) {
  return is_drift_rule(alert.rule()) && alert.rule().threshold().has_above();
}

/// Returns whether it had any.
bool remove_modes_of(const v1::Alert& alert, v1::Baseline& baseline) {
  auto& modes = *baseline.mutable_modes();
  const auto rest = std::remove_if(modes.begin(), modes.end(), [&](const v1::BaselineMode& mode) {
    return mode.alert_id() == alert.alert_id();
  });
  const bool any = rest != modes.end();
  modes.erase(rest, modes.end());
  return any;
}

/// Returns false for an alert that is over, and left too little sound to learn.
bool add_modes_of(Store& store, const Feed& feed, const v1::Alert& alert,
                  const v1::JudgeAlertRequest& request, v1::Baseline& baseline) {
  if (std::ranges::count(alert.drift_changes(), v1::DriftChange::DEAD_MICROPHONE,
                         &v1::DriftChange::kind) > 0) {
    throw Error(Code::kFailedPrecondition,
                "this is the sound of a dead microphone, and with it in the baseline the next one "
                "would go unnoticed; if the microphone works, learn the baseline again");
  }
  Passage sound = sound_of(store, feed, alert);
  if (sound.examples.size() < kLeastSignatures) {
    if (alert.has_resolve_time()) return false;
    throw Error(Code::kFailedPrecondition,
                "too little of this sound is stored to learn it; try again when it has lasted");
  }
  for (int i = append_modes(baseline, std::move(sound)); i < baseline.modes_size(); ++i) {
    if (baseline.format_version() > 1) give_duty(*baseline.mutable_modes(i), request.duty());
    baseline.mutable_modes(i)->set_name(request.mode_name());
    baseline.mutable_modes(i)->set_alert_id(alert.alert_id());
  }
  return true;
}

/// A second judgement of an alert replaces what the first one added.
std::optional<BaselineChange> change_for(Store& store, const Feed& feed, const v1::Alert& alert,
                                         const v1::JudgeAlertRequest& request) {
  auto [baseline, revision] = current_baseline(*store.read(), alert.source_id());
  if (!baseline || !is_about_new_sound(alert)) return std::nullopt;
  const bool removed = remove_modes_of(alert, *baseline);
  if (removed) checked(*baseline);
  const bool changed = request.judgement() == v1::Alert::NORMAL
                           ? add_modes_of(store, feed, alert, request, *baseline)
                           : removed;
  if (!changed) return std::nullopt;
  return BaselineChange{BaselineChange::Cause::kJudgement, alert.source_id(), std::move(baseline),
                        revision};
}

v1::JudgeAlertResponse judge_alert(Context& context, const Feed& feed, const Caller& caller,
                                   const v1::JudgeAlertRequest& request) {
  const bool normal = request.judgement() == v1::Alert::NORMAL;
  if (!normal && request.judgement() != v1::Alert::REAL_FAULT) {
    throw Error(Code::kInvalidArgument, "judgement must be REAL_FAULT or NORMAL");
  }
  if (!normal && (!request.mode_name().empty() || request.duty() != 0)) {
    throw Error(Code::kInvalidArgument, "a mode's name and duty only go with NORMAL");
  }
  check_mode_name(request.mode_name());
  v1::Note note = write_note(context.store, caller,
                             normal ? v1::Note::JUDGED_NORMAL : v1::Note::JUDGED_REAL_FAULT,
                             request.comment(), request.author());
  v1::JudgeAlertResponse response;
  v1::Alert& alert = *response.mutable_alert();
  alert = stored_alert(*context.store.read(), request.alert_id());
  note.set_alert_id(alert.alert_id());
  note.set_source_id(alert.source_id());
  const auto change = change_for(context.store, feed, alert, request);
  if (change && change->baseline) *response.mutable_baseline() = *change->baseline;
  alert.set_judgement(request.judgement());
  warn_if_learned(*context.store.read(), alert);
  if (request.validate_only()) return response;

  std::string payload;
  put_string(payload, note.SerializeAsString());
  if (change) put_string(payload, change->encode());
  alert = parse_stored<v1::Alert>(context.log.commit(kJudgeKind, std::move(payload)));
  warn_if_learned(*context.store.read(), alert);
  return response;
}

/// The payload is the note, which names the alert and the judgement, and the change if there is
/// one.
std::string apply_judgement(Alerts& alerts, Baselines& baselines, Transaction& transaction,
                            const std::string& payload) {
  ByteReader reader(payload);
  const auto note = parse_stored<v1::Note>(reader.string());
  const auto change =
      reader.done() ? std::nullopt : std::optional(BaselineChange::decode(reader.string()));
  const v1::Alert before = stored_alert(transaction.db, note.alert_id());
  if (change) baselines.check(transaction.db, *change);
  store_note(transaction, note);
  const bool normal = note.kind() == v1::Note::JUDGED_NORMAL;
  alerts.judge(transaction, before, normal ? v1::Alert::NORMAL : v1::Alert::REAL_FAULT,
               normal && change);
  if (change) baselines.apply(transaction, *change, &before);
  v1::Alert after = stored_alert(transaction.db, note.alert_id());
  attach_notes(transaction.db, after);
  return after.SerializeAsString();
}

}  // namespace

void serve_judging(Context& context, const Feed& feed, Alerts& alerts, Baselines& baselines) {
  context.writer.add_kind(kJudgeKind, [&](Transaction& transaction, const std::string& payload) {
    return apply_judgement(alerts, baselines, transaction, payload);
  });
  context.api.command<v1::JudgeAlertRequest>("/suavity.v1.AlertService/JudgeAlert", Role::kOperate,
                                             [&](const Caller& caller, const auto& request) {
                                               return judge_alert(context, feed, caller, request);
                                             });
}

}  // namespace suavity::daemon
