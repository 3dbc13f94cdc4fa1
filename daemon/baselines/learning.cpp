#include "daemon/baselines/learning.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <span>
#include <vector>

#include "daemon/api/fields.h"
#include "daemon/archive/history.h"
#include "daemon/baselines/baselines.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

using Gap = v1::Baseline::Gap;

/// A longer range is learned from this many runs of readings, spread over it.
constexpr std::int64_t kMaxRuns = 500;
constexpr std::size_t kRunLength = 100;
/// The sound that a signature covers at most.
constexpr std::int64_t kSignatureSpanNs = 10 * kSecondNs;
constexpr std::size_t kMaxGapsNamed = 100;
/// A fault is heard before it breaks its rule, so its time begins one hold earlier, up to this.
constexpr std::int64_t kLongestLeadNs = 10 * kMinuteNs;

/// Readings after `start_ns`, up to and with `end_ns`, since a reading's time is that of its end.
struct Span {
  std::int64_t start_ns = 0;
  std::int64_t end_ns = 0;
};

/// Which of a query's readings to learn from.
struct Choice {
  /// Ascending, and apart from each other.
  std::vector<Span> left_out{};
  std::optional<double> drift_above{};

  [[nodiscard]] const Span* gap_at(std::int64_t time_ns) const {
    const auto gap = std::ranges::lower_bound(left_out, time_ns, {}, &Span::end_ns);
    return gap != left_out.end() && gap->start_ns < time_ns ? &*gap : nullptr;
  }

  [[nodiscard]] bool takes(const v1::Reading& reading) const {
    return reading.state() != v1::Reading::ACQUIRING && gap_at(to_ns(reading.time())) == nullptr &&
           (!drift_above || reading.drift() > *drift_above);
  }
};

/// Stored readings as one passage, with the times of its first and last.
struct Excerpt {
  Passage passage;
  google::protobuf::Timestamp first;
  google::protobuf::Timestamp last;
  std::int64_t runs = 0;
  bool complete = false;
};

/// With `last_ns`, it leaves room between the runs so as to get that far.
Excerpt read_runs(Store& store, const Feed& feed, HistoryQuery query, const Choice& choice,
                  std::optional<std::int64_t> last_ns) {
  Excerpt excerpt;
  v1::Reading reading;
  query.limit = kRunLength;
  while (!excerpt.complete && excerpt.runs < kMaxRuns) {
    const HistoryPage page = read_history(store, feed, query);
    std::optional<std::int64_t> first_ns;
    for (const std::string& bytes : page.readings) {
      if (!reading.ParseFromString(bytes)) continue;
      if (!first_ns) first_ns = to_ns(reading.time());
      if (!choice.takes(reading)) continue;
      const auto example = proto::example_of(reading);
      if (!example) {
        // Its signature may have been left out to spare the disk. The last one stands for it.
        if (reading.has_level_dbfs() && !excerpt.passage.examples.empty() &&
            to_ns(reading.time()) < to_ns(excerpt.last) + kSignatureSpanNs) {
          excerpt.passage.examples.back().seconds +=
              static_cast<double>(to_ns(reading.duration())) / kSecondNs;
        }
        continue;
      }
      if (excerpt.passage.examples.empty()) excerpt.first = reading.time();
      excerpt.last = reading.time();
      excerpt.passage.examples.push_back(*example);
    }
    query = page.next.value_or(query);
    if (last_ns && first_ns) {
      const std::int64_t step_ns = (*last_ns - *first_ns) / (kMaxRuns - excerpt.runs);
      query.start = std::max(query.start, Place{*first_ns + step_ns, 0});
    }
    if (const Span* gap = choice.gap_at(query.start.time_ns)) query.start = {gap->end_ns, 0};
    excerpt.complete = !page.next || query.start >= query.end;
    ++excerpt.runs;
  }
  return excerpt;
}

Excerpt read_excerpt(Store& store, const Feed& feed, HistoryQuery query, const Choice& choice) {
  // So that the runs are spread over what is left.
  if (const Span* gap = choice.gap_at(query.end.time_ns)) {
    query.end = std::max(query.start, Place{gap->start_ns + 1, 0});
  }
  Excerpt start = read_runs(store, feed, query, choice, std::nullopt);
  if (start.complete) return start;
  HistoryQuery backwards = query;
  backwards.newest_first = true;
  backwards.limit = 1;
  const HistoryPage page = read_history(store, feed, backwards);
  v1::Reading last;
  if (page.readings.empty() || !last.ParseFromString(page.readings[0])) return start;
  Excerpt spread = read_runs(store, feed, query, choice, to_ns(last.time()));
  // A stray reading from a wrong clock makes the steps pass over nearly all the others.
  return std::move(spread.runs >= kMaxRuns / 10 ? spread : start);
}

Gap gap_of(const v1::Alert& alert) {
  Gap gap;
  gap.set_alert_id(alert.alert_id());
  set_ns(gap.mutable_start_time(),
         to_ns(alert.start_time()) - std::min(to_ns(alert.rule().hold()), kLongestLeadNs));
  if (alert.has_resolve_time()) {
    *gap.mutable_end_time() = alert.has_end_time() ? alert.end_time() : alert.resolve_time();
  }
  return gap;
}

Span span_of(const Gap& gap) {
  return {to_ns(gap.start_time()), gap.has_end_time() ? to_ns(gap.end_time()) : INT64_MAX};
}

/// A stop, or a gateway that is away, says nothing against the sound unless a person does.
bool may_be_fault(const v1::Alert& alert) {
  if (alert.judgement() == v1::Alert::NORMAL || alert.rule().has_offline()) return false;
  return alert.rule().has_threshold() || alert.judgement() == v1::Alert::REAL_FAULT;
}

/// Those that touch the query's range, the earliest first.
std::vector<Gap> find_gaps(Database& db, const HistoryQuery& query) {
  std::vector<Gap> gaps;
  for (Rows row = db.query("SELECT alert FROM alerts WHERE source_id = ?", query.source_id);
       row.next();) {
    const auto alert = parse_stored<v1::Alert>(row.bytes(0));
    if (may_be_fault(alert)) gaps.push_back(gap_of(alert));
  }
  for (Rows row = db.query("SELECT start_ns, end_ns FROM maintenance WHERE source_id = ?",
                           query.source_id);
       row.next();) {
    Gap& gap = gaps.emplace_back();
    set_ns(gap.mutable_start_time(), row.integer(0));
    set_ns(gap.mutable_end_time(), row.integer(1));
  }
  std::erase_if(gaps, [&](const Gap& gap) {
    const Span span = span_of(gap);
    return span.end_ns < query.start.time_ns || span.start_ns >= query.end.time_ns;
  });
  std::ranges::sort(gaps, {}, [](const Gap& gap) { return to_ns(gap.start_time()); });
  return gaps;
}

std::vector<Span> merged(const std::vector<Gap>& gaps) {
  std::vector<Span> spans;
  for (const Gap& gap : gaps) {
    const Span span = span_of(gap);
    if (span.end_ns <= span.start_ns) continue;
    if (spans.empty() || span.start_ns > spans.back().end_ns) spans.push_back(span);
    spans.back().end_ns = std::max(spans.back().end_ns, span.end_ns);
  }
  return spans;
}

}  // namespace

v1::Baseline learn_from_store(Store& store, const Feed& feed,
                              const v1::LearnBaselineRequest& request) {
  const TimeRange range = time_range_of(request);
  const HistoryQuery query{.source_id = request.source_id(),
                           .start = {range.start_ns.value_or(INT64_MIN), 0},
                           .end = {range.end_ns.value_or(INT64_MAX), 0}};
  const auto gaps = request.include_alerts() ? std::vector<Gap>() : find_gaps(*store.read(), query);
  const Excerpt excerpt = read_excerpt(store, feed, query, {.left_out = merged(gaps)});
  const std::size_t count = excerpt.passage.examples.size();
  if (count < kLeastSignatures) {
    throw Error(Code::kFailedPrecondition,
                fmt::format("a baseline needs at least {} readings of the machine's sound, and {} "
                            "has {} in that range{}",
                            kLeastSignatures, quote(request.source_id()), count,
                            gaps.empty() ? "; choose a longer one, in which it ran"
                                         : " outside alerts and maintenance; choose another, or "
                                           "include alerts if the machine was well in them"));
  }
  v1::Baseline baseline;
  try {
    baseline = proto::to_message(learn_with_duty({&excerpt.passage, 1}));
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kFailedPrecondition, fmt::format("{}; choose another range", error.what()));
  }
  baseline.set_source_id(request.source_id());
  *baseline.mutable_start_time() = excerpt.first;
  *baseline.mutable_end_time() = excerpt.last;
  set_ns(baseline.mutable_create_time(), now_ns());
  for (const Gap& gap : std::span(gaps).last(std::min(gaps.size(), kMaxGapsNamed))) {
    *baseline.add_left_out() = gap;
  }
  return baseline;
}

Passage sound_of(Store& store, const Feed& feed, const v1::Alert& alert) {
  const Span span = span_of(gap_of(alert));
  const auto& threshold = alert.rule().threshold();
  const HistoryQuery query{.source_id = alert.source_id(),
                           .start = {to_ns(alert.start_time()), 0},
                           .end = {std::max(to_ns(alert.start_time()), span.end_ns), INT64_MAX}};
  return read_excerpt(store, feed, query,
                      {.drift_above = threshold.above() - threshold.hysteresis()})
      .passage;
}

void warn_if_learned(Database& db, v1::Alert& alert) {
  if (alert.judgement() != v1::Alert::REAL_FAULT || !may_be_fault(alert)) return;
  const auto baseline = current_baseline(db, alert.source_id()).baseline;
  if (!baseline) return;
  const auto& gaps = baseline->left_out();
  // Of a time before those that it names, it cannot say.
  const auto& known_from =
      gaps.size() < static_cast<int>(kMaxGapsNamed) ? baseline->start_time() : gaps[0].start_time();
  if (to_ns(alert.start_time()) >= to_ns(baseline->end_time()) ||
      span_of(gap_of(alert)).end_ns <= to_ns(known_from) ||
      std::ranges::count(gaps, alert.alert_id(), &Gap::alert_id) > 0) {
    return;
  }
  alert.mutable_advice()->append(
      " The baseline was learned from this alert's time, so it may take the fault for normal: "
      "learn it again, from a time when the machine was well.");
}

}  // namespace suavity::daemon
