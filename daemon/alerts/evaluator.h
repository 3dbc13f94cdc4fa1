#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "daemon/support/clock.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// Follows readings and the clock, and says which alerts ought to be raised or resolved. It only
/// proposes: an alert changes when the log says so, and the evaluator is then told.
///
/// It keeps apart what a rule says of a source (firing) and what is on record (open). A backlog
/// moves the first to and fro, but only the difference that is left at its end is proposed.
class Evaluator {
 public:
  using Time = SteadyClock::time_point;

  explicit Evaluator(Time now) : awake_since_(now) {}

  /// Either starts the rule afresh, with none of its alerts open.
  void set_rule(const v1::AlertRule& rule);
  void remove_rule(const std::string& rule_id);

  /// For a source that was there before this evaluator.
  void add_source(const v1::Reading& latest, std::int64_t receive_ns);
  void remove_source(const std::string& source_id) { sources_.erase(source_id); }
  /// Forgets how long drift has been out of bounds, since it has a new meaning.
  void forget_drift(const std::string& source_id);

  void set_open(const std::string& source_id, const std::string& rule_id, bool open);

  /// `receive_ns` is by the daemon's clock.
  void observe(const v1::Reading& reading, std::int64_t receive_ns, Time now);

  /// No reading could have been stored until now, so no source is to blame for its silence.
  void excuse_silence(Time now) { awake_since_ = now; }

  /// At most `limit` events with a kind and an alert, which lacks its id, summary and daemon times.
  std::vector<v1::AlertEvent> propose(Time now, std::size_t limit);

 private:
  struct Rule {
    v1::AlertRule message;
    std::int64_t hold_ns = 0;
    std::set<std::string> source_ids;
    std::string source_prefix;
  };

  /// One rule on one source.
  struct Watch {
    const Rule* rule = nullptr;
    bool open = false;
    bool firing = false;
    /// For how long readings have said the opposite of `firing`, and from when. -1: they have not.
    std::int64_t contrary_ns = -1;
    std::int64_t contrary_since_ns = 0;
    /// What was known when it last began to fire.
    std::unique_ptr<v1::Alert> evidence{};
  };

  struct Source {
    std::vector<Watch> watches;
    std::int64_t time_ns = 0;
    /// Of the latest reading but NO_SIGNAL: its length, and its arrival by both clocks.
    std::int64_t interval_ns = 0;
    std::int64_t heard_ns = 0;
    Time heard{};
    /// How late its readings arrive, and when that will have stopped shrinking for long enough.
    std::int64_t lag_ns = INT64_MAX;
    Time caught_up{};
  };

  Source& source_of(const std::string& source_id);
  static bool applies(const Rule& rule, const std::string& source_id);
  static void judge(Watch& watch, const v1::Reading& reading, std::int64_t covered_ns);

  std::map<std::string, Rule> rules_;
  std::unordered_map<std::string, Source> sources_;
  Time awake_since_;
};

}  // namespace suavity::daemon
