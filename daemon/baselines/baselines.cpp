#include "daemon/baselines/baselines.h"

#include <fmt/core.h>

#include <algorithm>

#include "daemon/api/fields.h"
#include "daemon/archive/history.h"
#include "daemon/archive/tables.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kLeastSignatures = 5;
/// A longer range is learned from this many runs of readings, spread over it.
constexpr std::int64_t kMaxRuns = 500;
constexpr std::size_t kRunLength = 100;

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.BaselineService/{}", method);
}

Error no_baseline(std::string_view source_id) {
  return {Code::kNotFound, fmt::format("the source {} has no baseline", quote(source_id))};
}

/// The signatures of stored readings in one state, and when they were heard.
struct Heard {
  std::vector<Signature> signatures;
  google::protobuf::Timestamp first;
  google::protobuf::Timestamp last;
};

struct Sample {
  Heard running;
  Heard aperiodic;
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
      const auto signature = proto::from_message(reading.signature());
      if (!signature || reading.state() == v1::Reading::ACQUIRING) continue;
      Heard& heard = reading.state() == v1::Reading::RUNNING ? sample.running : sample.aperiodic;
      if (heard.signatures.empty()) heard.first = reading.time();
      heard.last = reading.time();
      heard.signatures.push_back(*signature);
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

v1::Baseline learn(Store& store, const Feed& feed, const v1::LearnBaselineRequest& request) {
  const TimeRange range = time_range_of(request);
  const Sample sample = take_sample(store, feed,
                                    {.source_id = request.source_id(),
                                     .start = {range.start_ns.value_or(INT64_MIN), 0},
                                     .end = {range.end_ns.value_or(INT64_MAX), 0}});
  // What is heard while a machine with a cycle stands still is the hall, and not the machine.
  const bool cyclic = sample.running.signatures.size() * 50 >= sample.aperiodic.signatures.size();
  const Heard& heard = cyclic ? sample.running : sample.aperiodic;
  if (heard.signatures.size() < kLeastSignatures) {
    throw Error(Code::kFailedPrecondition,
                fmt::format("a baseline needs at least {} readings of the machine's sound, and {} "
                            "has {} in that range; choose a longer one, in which it ran",
                            kLeastSignatures, quote(request.source_id()), heard.signatures.size()));
  }
  v1::Baseline baseline;
  try {
    baseline = proto::to_message(learn_baseline(heard.signatures));
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kFailedPrecondition, fmt::format("{}; choose another range", error.what()));
  }
  baseline.set_source_id(request.source_id());
  *baseline.mutable_start_time() = heard.first;
  *baseline.mutable_end_time() = heard.last;
  set_ns(baseline.mutable_create_time(), now_ns());
  return baseline;
}

/// Throws Error for one that cannot be used, or shown as JSON.
Baseline checked(const v1::Baseline& baseline) {
  try {
    Baseline result = proto::from_message(baseline);
    proto::to_json(baseline);
    return result;
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kInvalidArgument, fmt::format("baseline: {}", error.what()));
  }
}

}  // namespace

Baselines::Baselines(Context& context, const Feed& feed, ChangeHandler on_change)
    : context_(context), feed_(feed), on_change_(std::move(on_change)) {
  context.writer.add_kind("baseline.set", [this](Transaction& transaction, const auto& payload) {
    apply_set(transaction, payload);
    return std::string();
  });
  context.writer.add_kind("baseline.delete", [this](Transaction& transaction, const auto& payload) {
    apply_delete(transaction, payload);
    return std::string();
  });
  add_methods();
}

void Baselines::add_methods() {
  Api& api = context_.api;
  api.command<v1::LearnBaselineRequest>(
      path("LearnBaseline"), Role::kAdmin, [this](const Caller&, const auto& request) {
        v1::Baseline baseline = learn(context_.store, feed_, request);
        if (!request.validate_only())
          context_.log.commit("baseline.set", baseline.SerializeAsString());
        return baseline;
      });
  api.command<v1::SetBaselineRequest>(
      path("SetBaseline"), Role::kAdmin, [this](const Caller&, const auto& request) {
        v1::Baseline baseline = request.baseline();
        baseline.DiscardUnknownFields();
        checked(baseline);
        context_.log.commit("baseline.set", baseline.SerializeAsString());
        return baseline;
      });
  api.query<v1::GetBaselineRequest>(
      path("GetBaseline"), Role::kRead,
      [this](const Caller&, const auto& request) { return stored(request.source_id()); });
  api.query<v1::CompareBaselineRequest>(
      path("CompareBaseline"), Role::kRead, [this](const Caller&, const auto& request) {
        const Baseline baseline = proto::from_message(stored(request.source_id()));
        const auto source = feed_.find(request.source_id());
        if (!source) throw source_not_found(request.source_id());
        v1::BaselineComparison comparison;
        comparison.mutable_reading()->ParseFromString(source->latest->body);
        if (const auto signature = proto::from_message(comparison.reading().signature())) {
          const std::size_t mode = measure_drift(baseline, *signature).mode;
          comparison.set_mode_index(mode);
          *comparison.mutable_mode() =
              proto::to_message(fit_mode(baseline.modes[mode], *signature));
        }
        return comparison;
      });
  api.command<v1::DeleteBaselineRequest>(
      path("DeleteBaseline"), Role::kAdmin, [this](const Caller&, const auto& request) {
        return context_.log.commit("baseline.delete", request.source_id());
      });
}

v1::Baseline Baselines::stored(const std::string& source_id) const {
  if (!feed_.find(source_id)) throw source_not_found(source_id);
  const auto snapshot = context_.store.read();
  Rows row = snapshot->query("SELECT baseline FROM baselines WHERE source_id = ?", source_id);
  if (!row.next()) throw no_baseline(source_id);
  return parse_stored<v1::Baseline>(row.bytes(0));
}

void Baselines::apply_set(Transaction& transaction, const std::string& payload) {
  const auto message = parse_request<v1::Baseline>(payload);
  const std::string& source_id = message.source_id();
  if (!transaction.db.integer("SELECT 1 FROM sources WHERE source_id = ?", source_id)) {
    throw source_not_found(source_id);
  }
  baselines_[source_id] = checked(message);
  transaction.db.execute("REPLACE INTO baselines VALUES (?, ?)", source_id, Blob{payload});
  on_change_(transaction, source_id);
}

void Baselines::apply_delete(Transaction& transaction, const std::string& source_id) {
  if (!baselines_.contains(source_id)) throw no_baseline(source_id);
  on_source_deleted(transaction, source_id);
  on_change_(transaction, source_id);
}

void Baselines::load(Database& db) {
  baselines_.clear();
  for (Rows row = db.query("SELECT source_id, baseline FROM baselines"); row.next();) {
    baselines_.emplace(row.bytes(0), proto::from_message(parse_stored<v1::Baseline>(row.bytes(1))));
  }
}

void Baselines::on_reading(Transaction&, v1::Reading& reading) {
  const auto found = baselines_.find(reading.source_id());
  // A machine that has stopped has not changed.
  if (found != baselines_.end() &&
      (reading.state() == v1::Reading::RUNNING || !has_cycle(found->second))) {
    proto::set_drift(reading, found->second);
  } else {
    reading.clear_drift();
    reading.clear_drift_changes();
  }
}

void Baselines::on_source_deleted(Transaction& transaction, const std::string& source_id) {
  transaction.db.execute("DELETE FROM baselines WHERE source_id = ?", source_id);
  baselines_.erase(source_id);
}

}  // namespace suavity::daemon
