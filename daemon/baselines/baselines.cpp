#include "daemon/baselines/baselines.h"

#include <fmt/core.h>

#include "daemon/archive/tables.h"
#include "daemon/baselines/learning.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/convert.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

constexpr const char* kSetKind = "baseline.set";
/// For format 2. A daemon that knows only format 1 stops at it, and so cannot go its own way.
constexpr const char* kSetFormat2Kind = "baseline.set2";

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.BaselineService/{}", method);
}

Error no_baseline(std::string_view source_id) {
  return {Code::kNotFound, fmt::format("the source {} has no baseline", quote(source_id))};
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

void compare(const Baseline& baseline, v1::BaselineComparison& comparison) {
  const auto signature = proto::from_message(comparison.reading().signature());
  if (!signature) return;
  const std::optional<Drift> drift = proto::judge(baseline, comparison.reading()).drift;
  const std::size_t mode = drift ? drift->mode : measure_drift(baseline, *signature).mode;
  comparison.set_mode_index(mode);
  *comparison.mutable_mode() = proto::to_message(fit_mode(baseline.modes[mode], *signature));
  comparison.mutable_mode()->clear_profile();
}

void commit(Log& log, const v1::Baseline& baseline) {
  log.commit(baseline.format_version() == 1 ? kSetKind : kSetFormat2Kind,
             baseline.SerializeAsString());
}

}  // namespace

Baselines::Baselines(Context& context, const Feed& feed, ChangeHandler on_change)
    : context_(context), feed_(feed), on_change_(std::move(on_change)) {
  for (const char* kind : {kSetKind, kSetFormat2Kind}) {
    context.writer.add_kind(kind, [this](Transaction& transaction, const auto& payload) {
      apply_set(transaction, payload);
      return std::string();
    });
  }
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
        v1::Baseline baseline = learn_from_store(context_.store, feed_, request);
        if (!request.validate_only()) commit(context_.log, baseline);
        return baseline;
      });
  api.command<v1::SetBaselineRequest>(path("SetBaseline"), Role::kAdmin,
                                      [this](const Caller&, const auto& request) {
                                        v1::Baseline baseline = request.baseline();
                                        baseline.DiscardUnknownFields();
                                        checked(baseline);
                                        commit(context_.log, baseline);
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
        compare(baseline, comparison);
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
  // A baseline that cannot tell duty takes the loss of the cycle for a stop.
  const bool judged = found != baselines_.end() &&
                      (has_duty(found->second) || reading.state() == v1::Reading::RUNNING ||
                       !has_cycle(found->second));
  proto::set_verdict(reading, judged ? proto::judge(found->second, reading) : Verdict{});
}

void Baselines::on_source_deleted(Transaction& transaction, const std::string& source_id) {
  transaction.db.execute("DELETE FROM baselines WHERE source_id = ?", source_id);
  baselines_.erase(source_id);
}

}  // namespace suavity::daemon
