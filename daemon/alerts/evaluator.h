#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "daemon/alerts/hold.h"
#include "daemon/alerts/rule.h"
#include "daemon/alerts/timeline.h"
#include "daemon/hours/starts.h"
#include "daemon/support/clock.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// Follows readings and the clock, and says which alerts ought to be raised or resolved. It only
/// proposes: an alert changes when the log says so, and the evaluator is then told.
///
/// It keeps apart what a rule says of a source (firing) and what is on record (open). Each change
/// that the present brings is proposed, however soon the next follows. A backlog moves the verdict
/// to and fro, but only the difference that is left at its end is proposed.
class Evaluator {
 public:
  using Time = SteadyClock::time_point;

  explicit Evaluator(Time now) : awake_since_(now) {}

  /// Either starts the rule afresh, unless it only gains a share. None of its alerts may be open.
  void set_rule(const v1::AlertRule& rule);
  void remove_rule(const std::string& rule_id);

  /// For a source that was there before this evaluator.
  void add_source(const v1::Reading& latest, std::int64_t receive_ns, RecentStarts starts = {});
  void remove_source(const std::string& source_id) { sources_.erase(source_id); }
  /// Forgets how long drift has been out of bounds, since it has a new meaning.
  void forget_drift(const std::string& source_id);

  void set_open(const std::string& source_id, const std::string& rule_id, bool open);

  /// The readings of a source that arrived together, at `receive_ns` and `now` by the daemon's two
  /// clocks.
  void observe(const std::string& source_id, std::span<const Sample> samples,
               std::int64_t receive_ns, Time now);

  /// The time, by the source's own clock, of its last reading that spoke of the present; or 0.
  [[nodiscard]] std::int64_t present_ns(const std::string& source_id) const;

  /// Those that apply to the source.
  [[nodiscard]] std::vector<v1::AlertRule> drift_rules(const std::string& source_id) const;

  /// No reading could have been stored until now, so no source is to blame for its silence.
  void excuse_silence(Time now) { awake_since_ = now; }
  /// What was observed was the log's past: propose only what is left of it.
  void forget_changes();

  /// At most `limit` events with a kind and an alert, which lacks its id, summary and daemon times.
  /// Those of one rule and source are together and in order. All that arrived before `now` must
  /// have been observed.
  std::vector<v1::AlertEvent> propose(Time now, std::size_t limit);

 private:
  struct Rule {
    v1::AlertRule message;
    std::int64_t hold_ns = 0;
    std::set<std::string> source_ids;
    std::string source_prefix;
  };

  struct Change {
    Time time;
    /// Null for a resolution.
    std::shared_ptr<const v1::Alert> evidence;
  };

  /// One rule on one source.
  struct Watch {
    const Rule* rule = nullptr;
    bool open = false;
    bool firing = false;
    /// Whether the last reading that counted was against `firing`.
    bool contradicted = false;
    Hold hold{};
    /// What was known when it last began to fire.
    std::shared_ptr<const v1::Alert> evidence{};
    /// What is not yet on record. Each undoes the one before, and the first undoes `open`.
    std::vector<Change> changes{};

    [[nodiscard]] bool will_be_open() const { return open != (changes.size() % 2 == 1); }
    /// Adds a change if `firing` calls for one.
    void publish(Time now);
    void drop_old_changes(Time now);
    /// Takes `firing` from the record, and starts the hold again.
    void restart();
  };

  struct Source {
    std::vector<Watch> watches;
    Timeline timeline;
    RecentStarts starts;
    /// Of the latest reading that counted.
    std::int64_t time_ns = 0;
    /// Of the latest that spoke of the present.
    std::int64_t present_ns = 0;
    /// There has been only ACQUIRING since NO_SIGNAL.
    bool recovering = false;
    /// Of the latest reading but NO_SIGNAL: its length, and its arrival by both clocks.
    std::int64_t interval_ns = 0;
    std::int64_t heard_ns = 0;
    Time heard{};
    /// The time since then, up to `counted_until`, in which a reading could have been stored.
    std::chrono::nanoseconds silence{0};
    Time counted_until{};
  };

  Source& source_of(const std::string& source_id);
  bool add_share(const v1::AlertRule& rule);
  static bool applies(const Rule& rule, const std::string& source_id);
  void observe_stretch(Source& source, std::span<const Sample> samples, std::int64_t receive_ns,
                       Time now);
  void judge_silence(Source& source, Time now) const;
  static bool judge(Watch& watch, const Sample& sample, std::int64_t covered_ns, bool recovering);

  std::map<std::string, Rule> rules_;
  std::unordered_map<std::string, Source> sources_;
  Time awake_since_;
};

}  // namespace suavity::daemon
