#include "daemon/baselines/service.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <utility>

#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/baselines/learning.h"
#include "daemon/baselines/modes.h"
#include "daemon/support/text.h"
#include "proto/baseline.h"
#include "proto/convert.h"
#include "proto/verdict.h"

namespace suavity::daemon {
namespace {

using Cause = BaselineChange::Cause;

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.BaselineService/{}", method);
}

/// Callers refuse a version that they do not know, but pass over fields that they do not.
v1::Baseline for_reader(v1::Baseline baseline, std::uint32_t latest_known) {
  baseline.set_format_version(std::min(baseline.format_version(), std::max(latest_known, 1U)));
  return baseline;
}

/// With its revision.
std::pair<v1::Baseline, std::int64_t> stored(Store& store, const Feed& feed,
                                             const std::string& source_id) {
  if (!feed.find(source_id)) throw source_not_found(source_id);
  auto [baseline, revision] = current_baseline(*store.read(), source_id);
  if (!baseline) throw no_baseline(source_id);
  return {std::move(*baseline), revision};
}

v1::BaselineComparison compare(const Baselines& baselines, const Feed& feed,
                               const std::string& source_id) {
  const auto source = feed.find(source_id);
  if (!source) throw source_not_found(source_id);
  const auto usable = baselines.find(source_id);
  if (!usable) throw no_baseline(source_id);
  const Baseline& baseline = usable->baseline;
  v1::BaselineComparison comparison;
  comparison.mutable_reading()->ParseFromString(source->latest->body);
  const auto signature = proto::from_message(comparison.reading().signature());
  if (!signature) return comparison;
  const std::optional<Drift> drift = proto::judge(baseline, comparison.reading()).drift;
  const std::size_t mode = drift ? drift->mode : measure_drift(baseline, *signature).mode;
  comparison.set_mode_index(mode);
  *comparison.mutable_mode() = proto::to_message(fit_mode(baseline.modes[mode], *signature));
  comparison.mutable_mode()->clear_profile();
  comparison.mutable_mode()->set_name(usable->mode_names.at(mode));
  return comparison;
}

v1::Baseline set_baseline(Log& log, v1::Baseline baseline) {
  baseline.DiscardUnknownFields();
  baseline.clear_stage();
  const Baseline usable = checked(baseline);
  for (const v1::BaselineMode& mode : baseline.modes()) check_mode_name(mode.name());
  const std::uint32_t given = baseline.format_version();
  baseline.set_format_version(proto::format_version_of(usable));
  commit(log, {Cause::kSetting, baseline.source_id(), baseline});
  return for_reader(std::move(baseline), given);
}

v1::Baseline update_mode(Context& context, const Feed& feed,
                         const v1::UpdateBaselineModeRequest& request) {
  auto [baseline, revision] = stored(context.store, feed, request.source_id());
  if (request.has_create_time() &&
      request.create_time().SerializeAsString() != baseline.create_time().SerializeAsString()) {
    throw Error(Code::kFailedPrecondition, "the baseline has just been changed; look at it again");
  }
  if (request.mode_index() >= static_cast<std::uint32_t>(baseline.modes_size())) {
    throw Error(
        Code::kInvalidArgument,
        fmt::format("the baseline has no mode {}, at index {}; its last is mode {}",
                    request.mode_index() + 1ULL, request.mode_index(), baseline.modes_size()));
  }
  if (baseline.format_version() == 1) {
    throw Error(Code::kFailedPrecondition,
                "this baseline is from release 0.1.0 and has no duties or names; learn it again");
  }
  v1::BaselineMode& mode = *baseline.mutable_modes(static_cast<int>(request.mode_index()));
  check_mode_name(request.name());
  if (request.has_name()) mode.set_name(request.name());
  give_duty(mode, request.duty());
  commit(context.log, {Cause::kEditing, request.source_id(), baseline, revision});
  return baseline;
}

}  // namespace

void serve_baselines(Context& context, const Feed& feed, const Baselines& baselines) {
  Api& api = context.api;
  api.command<v1::LearnBaselineRequest>(
      path("LearnBaseline"), Role::kOperate, [&](const Caller&, const auto& request) {
        v1::Baseline baseline = learn_from_store(context.store, feed, request);
        if (!request.validate_only()) {
          commit(context.log, {Cause::kLearning, request.source_id(), baseline});
        }
        return for_reader(std::move(baseline), request.format_version());
      });
  api.command<v1::SetBaselineRequest>(path("SetBaseline"), Role::kAdmin,
                                      [&](const Caller&, const auto& request) {
                                        return set_baseline(context.log, request.baseline());
                                      });
  api.query<v1::GetBaselineRequest>(
      path("GetBaseline"), Role::kRead, [&](const Caller&, const auto& request) {
        return for_reader(stored(context.store, feed, request.source_id()).first,
                          request.format_version());
      });
  api.query<v1::CompareBaselineRequest>(path("CompareBaseline"), Role::kRead,
                                        [&](const Caller&, const auto& request) {
                                          return compare(baselines, feed, request.source_id());
                                        });
  api.command<v1::UpdateBaselineModeRequest>(
      path("UpdateBaselineMode"), Role::kOperate,
      [&](const Caller&, const auto& request) { return update_mode(context, feed, request); });
  api.command<v1::UndoBaselineRequest>(path("UndoBaseline"), Role::kOperate,
                                       [&](const Caller&, const auto& request) {
                                         check_source_id(request.source_id());
                                         return commit_undo(context.log, request.source_id());
                                       });
  api.command<v1::DeleteBaselineRequest>(
      path("DeleteBaseline"), Role::kAdmin, [&](const Caller&, const auto& request) {
        commit(context.log, {Cause::kDeletion, request.source_id()});
        return std::string();
      });
}

}  // namespace suavity::daemon
