#include "daemon/alerts/evaluator.h"

#include <algorithm>

#include "daemon/alerts/rule.h"

namespace suavity::daemon {
namespace {

/// A reading that arrives within this time of its own is live.
constexpr std::int64_t kLiveLagNs = 10 * kSecondNs;
/// One that does not may be from a backlog, or from a wrong clock. A backlog's lag keeps falling.
constexpr std::int64_t kLagFallNs = 5 * kSecondNs;
constexpr std::chrono::seconds kSteadyLagTime{10};

}  // namespace

bool Evaluator::applies(const Rule& rule, const std::string& source_id) {
  if (rule.source_ids.contains(source_id)) return true;
  return rule.source_prefix.empty() ? rule.source_ids.empty()
                                    : source_id.starts_with(rule.source_prefix);
}

void Evaluator::set_rule(const v1::AlertRule& rule) {
  remove_rule(rule.rule_id());
  const Rule& added = rules_[rule.rule_id()] = {
      without_filters(rule),
      to_ns(rule.hold()),
      {rule.source_ids().begin(), rule.source_ids().end()},
      rule.source_prefix(),
  };
  for (auto& [source_id, source] : sources_) {
    if (applies(added, source_id)) source.watches.push_back({&added});
  }
}

void Evaluator::remove_rule(const std::string& rule_id) {
  const auto found = rules_.find(rule_id);
  if (found == rules_.end()) return;
  for (auto& [source_id, source] : sources_) {
    std::erase_if(source.watches, [&](const Watch& watch) { return watch.rule == &found->second; });
  }
  rules_.erase(found);
}

Evaluator::Source& Evaluator::source_of(const std::string& source_id) {
  const auto [place, added] = sources_.try_emplace(source_id);
  if (added) {
    for (const auto& [rule_id, rule] : rules_) {
      if (applies(rule, source_id)) place->second.watches.push_back({&rule});
    }
  }
  return place->second;
}

void Evaluator::add_source(const v1::Reading& latest, std::int64_t receive_ns) {
  Source& source = source_of(latest.source_id());
  source.time_ns = to_ns(latest.time());
  source.heard_ns = receive_ns;
  if (latest.state() != v1::Reading::NO_SIGNAL) source.interval_ns = to_ns(latest.duration());
}

void Evaluator::forget_drift(const std::string& source_id) {
  for (Watch& watch : source_of(source_id).watches) {
    if (is_drift_rule(watch.rule->message)) watch = {watch.rule};
  }
}

void Evaluator::set_open(const std::string& source_id, const std::string& rule_id, bool open) {
  for (Watch& watch : source_of(source_id).watches) {
    if (watch.rule->message.rule_id() != rule_id) continue;
    // The log outranks this daemon, which may have seen less than the one that proposed it.
    if (watch.firing != open) watch = {watch.rule};
    watch.open = watch.firing = open;
  }
}

void Evaluator::observe(const v1::Reading& reading, std::int64_t receive_ns, Time now) {
  Source& source = source_of(reading.source_id());
  const std::int64_t time_ns = to_ns(reading.time());
  const bool first = source.heard_ns == 0;
  // Holds add up the sound that was heard, so that neither a gap nor a clock's jump fills one.
  std::int64_t covered_ns = to_ns(reading.duration());
  if (covered_ns == 0 && !first) {
    covered_ns = std::clamp<std::int64_t>(time_ns - source.time_ns, 0, kMinuteNs);
  }
  source.time_ns = time_ns;

  const std::int64_t lag_ns = receive_ns - time_ns;
  const bool live = std::abs(lag_ns) < kLiveLagNs;
  if (live || lag_ns + kLagFallNs < source.lag_ns) {
    source.caught_up = live ? now : now + kSteadyLagTime;
    source.lag_ns = lag_ns;
  } else if (lag_ns > source.lag_ns) {
    // A backlog begins with a leap in the lag.
    if (lag_ns - kLagFallNs > source.lag_ns) source.caught_up = now + kSteadyLagTime;
    source.lag_ns = lag_ns;
  }

  const bool heard = reading.state() != v1::Reading::NO_SIGNAL;
  if (heard || first) {
    source.interval_ns = heard ? covered_ns : 0;
    source.heard_ns = receive_ns;
    source.heard = now;
  }
  for (Watch& watch : source.watches) {
    if (!watch.rule->message.has_offline()) {
      judge(watch, reading, covered_ns);
    } else if (heard) {
      watch.firing = false;
    }
  }
}

void Evaluator::judge(Watch& watch, const v1::Reading& reading, std::int64_t covered_ns) {
  const v1::AlertRule& rule = watch.rule->message;
  const std::optional<bool> broken = breaks(rule, reading, watch.firing);
  if (!broken) return;
  if (*broken == watch.firing) {
    watch.contrary_ns = -1;
    return;
  }
  if (watch.contrary_ns < 0) {
    watch.contrary_ns = 0;
    watch.contrary_since_ns = to_ns(reading.time()) - covered_ns;
  }
  watch.contrary_ns += covered_ns;
  if (watch.contrary_ns < watch.rule->hold_ns) return;

  watch.firing = *broken;
  watch.contrary_ns = -1;
  if (!watch.firing) return;
  watch.evidence = std::make_unique<v1::Alert>();
  set_ns(watch.evidence->mutable_start_time(), watch.contrary_since_ns);
  if (rule.has_threshold())
    watch.evidence->set_value(*value_of(rule.threshold().quantity(), reading));
  if (is_drift_rule(rule)) *watch.evidence->mutable_drift_changes() = reading.drift_changes();
}

std::vector<v1::AlertEvent> Evaluator::propose(Time now, std::size_t limit) {
  std::vector<v1::AlertEvent> events;
  for (auto& [source_id, source] : sources_) {
    const std::chrono::nanoseconds silence = now - std::max(source.heard, awake_since_);
    for (Watch& watch : source.watches) {
      const bool offline_rule = watch.rule->message.has_offline();
      if (offline_rule && silence.count() - source.interval_ns >= watch.rule->hold_ns) {
        watch.firing = true;
      }
      if (watch.firing == watch.open || (!offline_rule && now < source.caught_up)) continue;
      if (events.size() == limit) return events;

      v1::AlertEvent& event = events.emplace_back();
      event.set_kind(watch.firing ? v1::AlertEvent::RAISED : v1::AlertEvent::RESOLVED);
      v1::Alert& alert = *event.mutable_alert();
      if (watch.firing && watch.evidence) alert = *watch.evidence;
      if (watch.firing && offline_rule) set_ns(alert.mutable_start_time(), source.heard_ns);
      alert.set_source_id(source_id);
      *alert.mutable_rule() = watch.rule->message;
    }
  }
  return events;
}

}  // namespace suavity::daemon
