#include "daemon/alerts/evaluator.h"

#include <algorithm>

namespace suavity::daemon {
namespace {

/// An alert that came and went waits this long to be put on record, and so many changes may wait.
constexpr std::chrono::seconds kChangeLife{60};
constexpr std::size_t kMaxChanges = 64;
/// After the daemon's own outage a source gets its whole hold to come back, but no more than this.
constexpr std::int64_t kReconnectNs = kMinuteNs;

bool in_step(const Sample& sample, const Sample& next) {
  return next.time_ns >= sample.time_ns &&
         next.time_ns - sample.time_ns - kLiveNs <= next.duration_ns;
}

bool has_signal(const Sample& sample) { return sample.state != v1::Reading::NO_SIGNAL; }

}  // namespace

void Evaluator::Watch::publish(Time now) {
  if (firing == will_be_open()) return;
  drop_old_changes(now);
  changes.push_back({now, firing ? evidence : nullptr});
}

void Evaluator::Watch::drop_old_changes(Time now) {
  while (changes.size() > kMaxChanges ||
         (changes.size() >= 2 && changes[1].time + kChangeLife < now)) {
    changes.erase(changes.begin(), changes.begin() + 2);
  }
}

void Evaluator::Watch::restart() {
  firing = will_be_open();
  contradicted = false;
  hold = {};
}

bool Evaluator::applies(const Rule& rule, const std::string& source_id) {
  if (rule.source_ids.contains(source_id)) return true;
  return rule.source_prefix.empty() ? rule.source_ids.empty()
                                    : source_id.starts_with(rule.source_prefix);
}

/// What broke a rule without a pause has broken it for any share, so its verdicts stand.
bool Evaluator::add_share(const v1::AlertRule& rule) {
  const auto found = rules_.find(rule.rule_id());
  if (found == rules_.end() || rule.share() == 0) return false;
  Rule& old = found->second;
  v1::AlertRule unshared = without_filters(rule);
  unshared.clear_share();
  if (unshared.SerializeAsString() != old.message.SerializeAsString() ||
      rule.source_prefix() != old.source_prefix ||
      std::set(rule.source_ids().begin(), rule.source_ids().end()) != old.source_ids) {
    return false;
  }
  old.message.set_share(rule.share());
  for (auto& [source_id, source] : sources_) {
    for (Watch& watch : source.watches) {
      if (watch.rule == &old) watch.hold = {};
    }
  }
  return true;
}

void Evaluator::set_rule(const v1::AlertRule& rule) {
  if (add_share(rule)) return;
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

void Evaluator::add_source(const v1::Reading& latest, std::int64_t receive_ns,
                           RecentStarts starts) {
  Source& source = source_of(latest.source_id());
  source.starts = std::move(starts);
  const Sample sample = sample_of(latest);
  source.time_ns = sample.time_ns;
  source.heard_ns = receive_ns;
  if (has_signal(sample)) source.interval_ns = sample.duration_ns;
  source.timeline.place({sample.time_ns, sample.time_ns, sample.duration_ns, has_signal(sample)},
                        receive_ns, awake_since_);
}

void Evaluator::forget_drift(const std::string& source_id) {
  for (Watch& watch : source_of(source_id).watches) {
    if (is_drift_rule(watch.rule->message)) watch = {watch.rule};
  }
}

void Evaluator::set_open(const std::string& source_id, const std::string& rule_id, bool open) {
  for (Watch& watch : source_of(source_id).watches) {
    if (watch.rule->message.rule_id() != rule_id) continue;
    if (watch.open != open && !watch.changes.empty()) {
      watch.changes.erase(watch.changes.begin());
      watch.open = open;
    } else if (watch.open != open) {
      watch.open = open;
      // The log outranks this daemon, which may have seen less than the one that proposed it.
      if (watch.firing != open) watch.restart();
    }
  }
}

void Evaluator::forget_changes() {
  for (auto& [source_id, source] : sources_) {
    for (Watch& watch : source.watches) watch.changes.clear();
  }
}

void Evaluator::observe(const std::string& source_id, std::span<const Sample> samples,
                        std::int64_t receive_ns, Time now) {
  Source& source = source_of(source_id);
  // A silence that ends here may have ended before anybody asked.
  if (source.heard_ns != 0) judge_silence(source, now);
  while (!samples.empty()) {
    std::size_t count = 1;
    while (count < samples.size() && in_step(samples[count - 1], samples[count])) ++count;
    observe_stretch(source, samples.first(count), receive_ns, now);
    samples = samples.subspan(count);
  }
}

std::int64_t Evaluator::present_ns(const std::string& source_id) const {
  const auto source = sources_.find(source_id);
  return source == sources_.end() ? 0 : source->second.present_ns;
}

std::vector<v1::AlertRule> Evaluator::drift_rules(const std::string& source_id) const {
  std::vector<v1::AlertRule> rules;
  for (const auto& [rule_id, rule] : rules_) {
    if (is_drift_rule(rule.message) && applies(rule, source_id)) rules.push_back(rule.message);
  }
  return rules;
}

void Evaluator::observe_stretch(Source& source, std::span<const Sample> samples,
                                std::int64_t receive_ns, Time now) {
  const Stretch stretch{samples.front().time_ns, samples.back().time_ns,
                        samples.front().duration_ns, std::ranges::any_of(samples, has_signal)};
  const auto [standing, starts_anew] = source.timeline.place(stretch, receive_ns, now);
  if (standing == Timeline::Standing::kStray) return;
  if (standing == Timeline::Standing::kPresent) source.present_ns = stretch.last_ns;
  if (starts_anew) std::ranges::for_each(source.watches, &Watch::restart);

  for (Sample sample : samples) {
    sample.values[v1::AlertRule::STARTS_PER_HOUR] =
        source.starts.add(span_of(sample.time_ns, sample.duration_ns, sample.duty));
    const bool first = source.heard_ns == 0;
    std::int64_t covered_ns = sample.duration_ns;
    if (covered_ns == 0 && !first) {
      covered_ns = std::clamp<std::int64_t>(sample.time_ns - source.time_ns, 0, kMinuteNs);
    }
    source.time_ns = sample.time_ns;
    const bool heard = has_signal(sample);
    source.recovering = !heard || (source.recovering && sample.state == v1::Reading::ACQUIRING);
    if (heard || first) {
      source.interval_ns = heard ? covered_ns : 0;
      source.heard_ns = receive_ns;
      source.heard = source.counted_until = now;
      source.silence = {};
    }
    const bool present =
        standing == Timeline::Standing::kPresent && stretch.last_ns - sample.time_ns < kLiveNs;
    for (Watch& watch : source.watches) {
      if (!watch.rule->message.has_offline()) {
        if (judge(watch, sample, covered_ns, source.recovering) && present) watch.publish(now);
      } else if (heard) {
        watch.firing = false;
        watch.publish(now);
      }
    }
  }
}

void Evaluator::judge_silence(Source& source, Time now) const {
  // It is added up, or outages that come more often than a long hold would mute the rule.
  if (const Time from = std::max(source.counted_until, awake_since_); now > from) {
    source.silence += now - from;
    source.counted_until = now;
  }
  const std::chrono::nanoseconds unbroken = now - std::max(source.heard, awake_since_);
  for (Watch& watch : source.watches) {
    if (!watch.rule->message.has_offline() || watch.firing || source.timeline.in_doubt(now) ||
        source.silence.count() - source.interval_ns < watch.rule->hold_ns ||
        unbroken.count() - source.interval_ns < std::min(watch.rule->hold_ns, kReconnectNs)) {
      continue;
    }
    v1::Alert evidence;
    set_ns(evidence.mutable_start_time(), source.heard_ns);
    watch.evidence = std::make_shared<v1::Alert>(std::move(evidence));
    watch.firing = true;
    watch.publish(now);
  }
}

/// Whether the reading changes the verdict.
bool Evaluator::judge(Watch& watch, const Sample& sample, std::int64_t covered_ns,
                      bool recovering) {
  const v1::AlertRule& rule = watch.rule->message;
  const std::optional<bool> broken = breaks(rule, sample, watch.firing, recovering);
  if (!broken) return false;
  watch.contradicted = *broken != watch.firing;
  if (!watch.hold.add(watch.contradicted, sample.time_ns - covered_ns, covered_ns,
                      watch.rule->hold_ns, share_to_change(rule, watch.firing))) {
    return false;
  }
  if (*broken) {
    v1::Alert evidence;
    set_ns(evidence.mutable_start_time(), watch.hold.since_ns());
    if (const auto value = value_of(rule, sample)) evidence.set_value(*value);
    if (is_drift_rule(rule)) *evidence.mutable_drift_changes() = sample.drift_changes;
    watch.evidence = std::make_shared<v1::Alert>(std::move(evidence));
  }
  watch.firing = *broken;
  watch.contradicted = false;
  watch.hold = {};
  return true;
}

std::vector<v1::AlertEvent> Evaluator::propose(Time now, std::size_t limit) {
  std::vector<v1::AlertEvent> events;
  for (auto& [source_id, source] : sources_) {
    judge_silence(source, now);
    for (Watch& watch : source.watches) {
      if (source.timeline.caught_up(now) && !watch.contradicted) watch.publish(now);
      watch.drop_old_changes(now);
      bool raising = !watch.open;
      for (const Change& change : watch.changes) {
        if (events.size() == limit) return events;
        v1::AlertEvent& event = events.emplace_back();
        event.set_kind(raising ? v1::AlertEvent::RAISED : v1::AlertEvent::RESOLVED);
        v1::Alert& alert = *event.mutable_alert();
        if (change.evidence) alert = *change.evidence;
        alert.set_source_id(source_id);
        *alert.mutable_rule() = watch.rule->message;
        raising = !raising;
      }
    }
  }
  return events;
}

}  // namespace suavity::daemon
