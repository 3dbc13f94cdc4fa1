#include "daemon/baselines/self_learning.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <mutex>
#include <thread>
#include <unordered_map>
#include <utility>

#include "daemon/baselines/learning.h"
#include "daemon/baselines/modes.h"
#include "daemon/baselines/stages.h"
#include "daemon/support/clock.h"
#include "daemon/support/sleep.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr const char* kScheduleKind = "learning.schedule";
constexpr std::int64_t kLeastSeconds = 10;
constexpr std::int64_t kMostSeconds = 365 * 86'400;
constexpr auto kRoundInterval = 1s;
/// A source is looked at this often even if its readings' times give no cause.
constexpr auto kLongestWait = 10min;
/// So often while nothing but drift stands in the way.
constexpr auto kShortestWait = 5s;
/// It rests this many times as long as it has worked, so that a large plant costs little.
constexpr int kRestFactor = 4;
constexpr std::chrono::milliseconds kLongestRest = 5s;

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.BaselineService/{}", method);
}

std::string apply_schedule(Transaction& transaction, const std::string& payload) {
  const auto wanted = parse_request<v1::LearningSchedule>(payload);
  const auto old = stored_schedule(transaction.db);
  const std::int64_t provisional =
      (wanted.has_provisional_after() ? wanted : old).provisional_after().seconds();
  const std::int64_t settled =
      (wanted.has_settled_after() ? wanted : old).settled_after().seconds();
  if (provisional < kLeastSeconds || provisional > settled || settled > kMostSeconds) {
    throw Error(Code::kInvalidArgument,
                fmt::format("provisional_after ({} s) must be from {} s to settled_after ({} s), "
                            "and that at most 365 days",
                            provisional, kLeastSeconds, settled));
  }
  transaction.db.execute(
      "UPDATE self_learning SET provisional_seconds = ?, settled_seconds = ?, disabled = ?",
      provisional, settled, wanted.disabled());
  return stored_schedule(transaction.db).SerializeAsString();
}

class SelfLearning final : public Module {
 public:
  SelfLearning(Context& context, const Feed& feed, const Alerts& alerts)
      : context_(context), feed_(feed), alerts_(alerts) {
    context.writer.add_kind(kScheduleKind, apply_schedule);
    Api& api = context.api;
    api.query<v1::GetLearningScheduleRequest>(
        path("GetLearningSchedule"), Role::kRead,
        [&](const Caller&, const auto&) { return stored_schedule(*context.store.read()); });
    api.command<v1::SetLearningScheduleRequest>(
        path("SetLearningSchedule"), Role::kAdmin, [&](const Caller&, const auto& request) {
          v1::LearningSchedule schedule = request.schedule();
          schedule.DiscardUnknownFields();
          return context.log.commit(kScheduleKind, schedule.SerializeAsString());
        });
    api.query<v1::GetLearningStatusRequest>(
        path("GetLearningStatus"), Role::kRead,
        [this](const Caller&, const auto& request) { return status_of(request.source_id()); });
  }

  void start() override {
    thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
    pthread_setname_np(thread_.native_handle(), "learning");
  }

  void stop() override { thread_ = {}; }

 private:
  /// A source is looked at again when either has come.
  struct Visit {
    std::int64_t reading_time_ns = INT64_MIN;
    SteadyClock::time_point time{};
  };

  v1::LearningStatus status_of(const std::string& source_id) {
    LearningState state = learning_state(context_.store, feed_, alerts_, source_id);
    const std::lock_guard lock(mutex_);
    if (const auto failure = failures_.find(source_id); state.due && failure != failures_.end()) {
      state.status.mutable_description()->append(
          fmt::format(" The last attempt failed: {}.", failure->second));
    }
    return state.status;
  }

  void run(const std::stop_token& stop) {
    while (sleep_unless_stopped(stop, kRoundInterval)) {
      try {
        visit_all(stop);
        context_.health.clear("learning");
      } catch (const std::exception& error) {
        context_.health.report("learning", Effect::kDegraded,
                               fmt::format("cannot learn baselines: {}", error.what()));
      }
    }
  }

  [[nodiscard]] bool leading() const { return context_.log.ready() && context_.log.leader(); }

  void visit_all(const std::stop_token& stop) {
    if (!leading()) return;
    const std::string schedule = stored_schedule(*context_.store.read()).SerializeAsString();
    if (std::exchange(schedule_, schedule) != schedule) visits_.clear();
    std::unordered_map<std::int64_t, Visit> visits;
    for (const SourceView& source : feed_.sources()) {
      Visit& visit = visits[source.key] = visits_[source.key];
      const auto start = SteadyClock::now();
      if (source.latest->place.time_ns < visit.reading_time_ns && start < visit.time) continue;
      visit = look_at(source);
      const auto worked = std::chrono::ceil<std::chrono::milliseconds>(SteadyClock::now() - start);
      if (!sleep_unless_stopped(stop, std::min(kRestFactor * worked, kLongestRest)) || !leading()) {
        break;
      }
    }
    visits_ = std::move(visits);
  }

  Visit look_at(const SourceView& source) {
    const auto now = SteadyClock::now();
    try {
      const LearningState state = learning_state(context_.store, feed_, alerts_, source.source_id);
      if (state.due) {
        learn(source.source_id, state.current, *state.due);
        return {};
      }
      if (!state.remaining_ns) return {INT64_MAX, now + kLongestWait};
      if (*state.remaining_ns == 0) return {INT64_MAX, now + kShortestWait};
      return {source.latest->place.time_ns + *state.remaining_ns / 2, now + kLongestWait};
    } catch (const Error& error) {
      // Such as a source without signatures. It must not hold up the others.
      const std::lock_guard lock(mutex_);
      if (failures_.insert_or_assign(source.source_id, error.what()).second) {
        log_warning(fmt::format("cannot learn a baseline for {} yet: {}", quote(source.source_id),
                                error.what()));
      }
      const bool lasting = error.status().code == Code::kFailedPrecondition ||
                           error.status().code == Code::kInvalidArgument;
      return {INT64_MAX, now + (lasting ? std::chrono::seconds(kLongestWait) : kShortestWait)};
    }
  }

  v1::Baseline learn_until(const std::string& source_id, std::int64_t end_ns, bool first) {
    v1::LearnBaselineRequest request;
    request.set_source_id(source_id);
    set_ns(request.mutable_end_time(), end_ns);
    try {
      return learn_from_store(context_.store, feed_, request);
    } catch (const Error&) {
      if (!first) throw;
    }
    // Those readings have expired or were all in maintenance. There is no baseline yet that later
    // ones could spoil.
    request.clear_end_time();
    return learn_from_store(context_.store, feed_, request);
  }

  void learn(const std::string& source_id, const CurrentBaseline& current,
             const LearningState::Lesson& lesson) {
    v1::Baseline baseline = learn_until(source_id, lesson.end_ns, !current.baseline);
    baseline.set_stage(lesson.stage);
    if (current.baseline) carry_over(*current.baseline, baseline);
    commit(context_.log,
           {BaselineChange::Cause::kSelfLearning, source_id, baseline, current.revision});
    log_info(fmt::format("learned a {} baseline for {}",
                         lesson.stage == v1::Baseline::SETTLED ? "settled" : "provisional",
                         quote(source_id)));
    const std::lock_guard lock(mutex_);
    failures_.erase(source_id);
  }

  Context& context_;
  const Feed& feed_;
  const Alerts& alerts_;

  // Only for the thread.
  std::string schedule_;
  /// By the source's key.
  std::unordered_map<std::int64_t, Visit> visits_;

  std::mutex mutex_;
  std::unordered_map<std::string, std::string> failures_;
  std::jthread thread_;
};

}  // namespace

std::unique_ptr<Module> make_self_learning(Context& context, const Feed& feed,
                                           const Alerts& alerts) {
  return std::make_unique<SelfLearning>(context, feed, alerts);
}

}  // namespace suavity::daemon
