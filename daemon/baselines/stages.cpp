#include "daemon/baselines/stages.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "daemon/alerts/rule.h"
#include "daemon/archive/history.h"
#include "daemon/archive/tables.h"
#include "daemon/archive/trend.h"
#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"
#include "suavity/v1/query.pb.h"

namespace suavity::daemon {
namespace {

using Stages = v1::LearningStatus;

constexpr std::int64_t kDayNs = 24 * kHourNs;
/// The end of a lesson is known to about this part of the source's history.
constexpr std::int64_t kBuckets = 200;

/// Counts time up to a goal.
struct Tally {
  std::int64_t goal_ns = 0;
  std::int64_t sum_ns = 0;
  std::optional<std::int64_t> reached_ns{};

  void add(std::int64_t duration_ns, std::int64_t until_ns) {
    if (reached_ns) return;
    sum_ns = std::min(goal_ns, sum_ns + std::min(goal_ns, duration_ns));
    if (sum_ns == goal_ns) reached_ns = until_ns;
  }
  [[nodiscard]] double share() const {
    return std::floor(1000 * static_cast<double>(sum_ns) / static_cast<double>(goal_ns)) / 1000;
  }
};

void count(Store& store, const Feed& feed, const TrendQuery& query, Tally& running, Tally& heard) {
  const auto trend = parse_stored<v1::Trend>(read_trend(store, feed, query));
  for (const v1::TrendBucket& bucket : trend.buckets()) {
    const std::int64_t end_ns = to_ns(bucket.start_time()) + to_ns(trend.bucket_duration());
    for (const v1::StateDuration& each : bucket.states()) {
      if (each.state() == v1::Reading::RUNNING) running.add(to_ns(each.duration()), end_ns);
      if (each.state() != v1::Reading::NO_SIGNAL) heard.add(to_ns(each.duration()), end_ns);
    }
  }
}

std::string in_words(std::int64_t ns) {
  const auto in = [ns](std::int64_t unit_ns, const char* unit) {
    const std::int64_t count = (ns + unit_ns / 2) / unit_ns;
    return fmt::format("{} {}{}", count, unit, count == 1 ? "" : "s");
  };
  if (ns >= 2 * kDayNs) return in(kDayNs, "day");
  if (ns >= 2 * kHourNs || ns == kHourNs) return in(kHourNs, "hour");
  return ns >= 2 * kMinuteNs ? in(kMinuteNs, "minute") : in(kSecondNs, "second");
}

const char* name_of(BaselineChange::Cause cause) {
  using enum BaselineChange::Cause;
  switch (cause) {
    case kLearning:
      return "learning";
    case kSetting:
      return "setting it from a file";
    case kDeletion:
      return "deleting it";
    case kEditing:
      return "editing a mode";
    case kJudgement:
      return "judging an alert";
    case kSelfLearning:
      return "the daemon's own learning";
  }
  return "a change";
}

bool has_drift_alert(Database& db, const std::string& source_id) {
  for (Rows row = db.query("SELECT alert FROM alerts WHERE open AND source_id = ?", source_id);
       row.next();) {
    if (is_drift_rule(parse_stored<v1::Alert>(row.bytes(0)).rule())) return true;
  }
  return false;
}

/// Whether the newest sound breaks the rule, or the last hold is half-way to an alert. It goes by
/// the stored readings, which outlast a restart.
bool nears_alert(Store& store, const Feed& feed, const std::string& source_id,
                 const v1::AlertRule& rule) {
  constexpr std::size_t kMostReadings = 600;
  HistoryQuery query{.source_id = source_id};
  query.newest_first = true;
  query.limit = kMostReadings;
  std::optional<std::int64_t> newest_ns;
  double judged = 0;
  double broken = 0;
  for (const std::string& bytes : read_history(store, feed, query).readings) {
    const Sample sample = sample_of(parse_stored<v1::Reading>(bytes));
    const std::optional<bool> verdict = breaks(rule, sample, false, false);
    if (!verdict) continue;
    if (!newest_ns && *verdict) return true;
    if (!newest_ns) newest_ns = sample.time_ns;
    if (*newest_ns - sample.time_ns > to_ns(rule.hold())) break;
    ++judged;
    broken += *verdict ? 1 : 0;
  }
  return broken > judged * share_to_change(rule, false) / 2;
}

void describe(LearningState& state, Stages::Stage stage, std::string description) {
  state.status.set_stage(stage);
  state.status.set_description(std::move(description));
}

void await_first(LearningState& state, const Tally& running, const Tally& heard) {
  state.status.set_progress(std::max(running.share(), heard.share()));
  state.remaining_ns = std::min(running.goal_ns - running.sum_ns, heard.goal_ns - heard.sum_ns);
  if (running.reached_ns) {
    state.due = {v1::Baseline::PROVISIONAL, *running.reached_ns};
  } else if (heard.reached_ns) {
    // Without a cycle there is no telling running from a stop, until both have long been heard.
    state.due = {v1::Baseline::SETTLED, *heard.reached_ns};
  }
  const std::string next =
      state.due ? "One is being learned."
      : running.sum_ns > 0
          ? fmt::format("A provisional one comes after {} more of running.",
                        in_words(running.goal_ns - running.sum_ns))
          : fmt::format(
                "One comes after {} of running with a cycle, or else after {} more of "
                "listening.",
                in_words(running.goal_ns), in_words(heard.goal_ns - heard.sum_ns));
  describe(state, Stages::LISTENING, "No baseline yet, so a change raises no alert. " + next);
}

void await_settled(LearningState& state, const Tally& heard, bool alerting, bool drifting) {
  state.status.set_progress(heard.share());
  state.remaining_ns = heard.goal_ns - heard.sum_ns;
  std::string next;
  if (!heard.reached_ns) {
    next = fmt::format("It settles after {} more of listening.", in_words(*state.remaining_ns));
  } else if (alerting) {
    // A new baseline would resolve the alert, which nobody may have looked at.
    next = "It settles once the open alert is resolved.";
  } else if (drifting) {
    // It would learn the sound, and so the alert would never come.
    next = "It settles once the sound is back to normal.";
  } else {
    next = "The settled one is being learned.";
    state.due = {v1::Baseline::SETTLED, *heard.reached_ns};
  }
  describe(state, Stages::PROVISIONAL,
           "Provisional: a way of running that it has not heard yet may raise an alert. " + next);
}

}  // namespace

v1::LearningSchedule stored_schedule(Database& db) {
  Rows row = db.query("SELECT provisional_seconds, settled_seconds, disabled FROM self_learning");
  v1::LearningSchedule schedule;
  if (!row.next()) throw StoreError("the table self_learning is empty", true);
  schedule.mutable_provisional_after()->set_seconds(row.integer(0));
  schedule.mutable_settled_after()->set_seconds(row.integer(1));
  schedule.set_disabled(row.integer(2) != 0);
  return schedule;
}

LearningState learning_state(Store& store, const Feed& feed, const Alerts& alerts,
                             const std::string& source_id) {
  if (!feed.find(source_id)) throw source_not_found(source_id);
  LearningState state;
  v1::LearningSchedule schedule;
  bool off = false;
  bool alerting = false;
  {
    const auto snapshot = store.read();
    state.current = current_baseline(*snapshot, source_id);
    schedule = stored_schedule(*snapshot);
    off = schedule.disabled() ||
          snapshot->integer("SELECT 1 FROM no_self_learning WHERE source_id = ?", source_id);
    alerting = has_drift_alert(*snapshot, source_id);
    if (const auto cause = snapshot->integer("SELECT cause FROM baseline_changes WHERE key = ?",
                                             state.current.revision)) {
      state.status.set_last_change(name_of(static_cast<BaselineChange::Cause>(*cause)));
    }
  }
  const auto& baseline = state.current.baseline;
  Tally running{to_ns(schedule.provisional_after())};
  Tally heard{to_ns(schedule.settled_after())};
  TrendQuery query{.source_id = source_id, .max_buckets = kBuckets};
  if (!baseline && off) {
    describe(state, Stages::NONE,
             "No baseline, so a change raises no alert. None will be learned by itself.");
  } else if (!baseline) {
    count(store, feed, query, running, heard);
    await_first(state, running, heard);
  } else if (baseline->stage() == v1::Baseline::SETTLED) {
    describe(state, Stages::SETTLED,
             "Settled. It learns no more by itself, so that a slow fault shows.");
  } else if (baseline->stage() != v1::Baseline::PROVISIONAL) {
    describe(state, Stages::MANUAL, "Set by a person. It is never replaced by itself.");
  } else if (off) {
    describe(state, Stages::PROVISIONAL, "Provisional, and it will not settle by itself.");
  } else {
    // From there on, so that a machine which was started late is still heard running for long.
    query.start = baseline->end_time().seconds() + 1;
    heard.add(running.goal_ns, *query.start * kSecondNs);
    count(store, feed, query, running, heard);
    // After the count, so that it looks at sound no older than what was counted.
    const bool drifting = heard.reached_ns &&
                          std::ranges::any_of(alerts.drift_rules(source_id), [&](const auto& rule) {
                            return nears_alert(store, feed, source_id, rule);
                          });
    await_settled(state, heard, alerting, drifting);
  }
  return state;
}

}  // namespace suavity::daemon
