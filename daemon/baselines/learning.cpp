#include "daemon/baselines/learning.h"

#include <fmt/core.h>

#include <algorithm>

#include "daemon/api/fields.h"
#include "daemon/archive/history.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kLeastSignatures = 5;
/// A longer range is learned from this many runs of readings, spread over it.
constexpr std::int64_t kMaxRuns = 500;
constexpr std::size_t kRunLength = 100;

/// Stored readings as one passage, and when they were sample.
struct Sample {
  Passage passage;
  google::protobuf::Timestamp first;
  google::protobuf::Timestamp last;
  std::int64_t runs = 0;
  bool complete = false;
};

/// With `last_ns`, it leaves gaps between the runs so as to get that far.
Sample take_sample(Store& store, const Feed& feed, HistoryQuery query,
                   std::optional<std::int64_t> last_ns) {
  Sample sample;
  v1::Reading reading;
  query.limit = kRunLength;
  while (!sample.complete && sample.runs < kMaxRuns) {
    const HistoryPage page = read_history(store, feed, query);
    std::optional<std::int64_t> first_ns;
    for (const std::string& bytes : page.readings) {
      if (!reading.ParseFromString(bytes)) continue;
      if (!first_ns) first_ns = to_ns(reading.time());
      const auto example = proto::example_of(reading);
      if (!example || reading.state() == v1::Reading::ACQUIRING) continue;
      if (sample.passage.examples.empty()) sample.first = reading.time();
      sample.last = reading.time();
      sample.passage.examples.push_back(*example);
    }
    sample.complete = !page.next;
    query = page.next.value_or(query);
    if (last_ns && first_ns) {
      const std::int64_t step_ns = (*last_ns - *first_ns) / (kMaxRuns - sample.runs);
      query.start = std::max(query.start, Place{*first_ns + step_ns, 0});
    }
    ++sample.runs;
  }
  return sample;
}

Sample take_sample(Store& store, const Feed& feed, const HistoryQuery& query) {
  Sample start = take_sample(store, feed, query, std::nullopt);
  if (start.complete) return start;
  HistoryQuery backwards = query;
  backwards.newest_first = true;
  backwards.limit = 1;
  const HistoryPage page = read_history(store, feed, backwards);
  v1::Reading last;
  if (page.readings.empty() || !last.ParseFromString(page.readings[0])) return start;
  Sample spread = take_sample(store, feed, query, to_ns(last.time()));
  // A stray reading from a wrong clock makes the gaps swallow nearly all the others.
  return std::move(spread.runs >= kMaxRuns / 10 ? spread : start);
}

}  // namespace

v1::Baseline learn_from_store(Store& store, const Feed& feed,
                              const v1::LearnBaselineRequest& request) {
  const TimeRange range = time_range_of(request);
  const Sample sample = take_sample(store, feed,
                                    {.source_id = request.source_id(),
                                     .start = {range.start_ns.value_or(INT64_MIN), 0},
                                     .end = {range.end_ns.value_or(INT64_MAX), 0}});
  const std::size_t count = sample.passage.examples.size();
  if (count < kLeastSignatures) {
    throw Error(Code::kFailedPrecondition,
                fmt::format("a baseline needs at least {} readings of the machine's sound, and {} "
                            "has {} in that range; choose a longer one, in which it ran",
                            kLeastSignatures, quote(request.source_id()), count));
  }
  v1::Baseline baseline;
  try {
    baseline = proto::to_message(learn_with_duty({&sample.passage, 1}));
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kFailedPrecondition, fmt::format("{}; choose another range", error.what()));
  }
  baseline.set_source_id(request.source_id());
  *baseline.mutable_start_time() = sample.first;
  *baseline.mutable_end_time() = sample.last;
  set_ns(baseline.mutable_create_time(), now_ns());
  return baseline;
}

}  // namespace suavity::daemon
