#include "daemon/alerts/heartbeat.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <thread>

#include "daemon/alerts/endpoint.h"
#include "daemon/support/sleep.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr const char* kPart = "heartbeat";
constexpr auto kPollInterval = 100ms;
/// After a call that failed.
constexpr std::chrono::milliseconds kRetryInterval = 10s;

class Heartbeat final : public Module {
 public:
  Heartbeat(Context& context, Alerts& alerts)
      : context_(context), alerts_(alerts), endpoint_(kPart, context.config.heartbeat.endpoint) {}

  void start() override {
    thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
    pthread_setname_np(thread_.native_handle(), kPart);
  }

  void stop() override { thread_ = {}; }

 private:
  void run(const std::stop_token& stop) {
    const std::chrono::milliseconds interval = context_.config.heartbeat.interval;
    SteadyClock::time_point due = SteadyClock::now();
    while (sleep_unless_stopped(stop, kPollInterval)) {
      if (!context_.log.leader()) context_.health.clear(kPart);
      const auto now = SteadyClock::now();
      if (now < due || !all_is_well() || !alerts_come_through(stop) || !all_is_well()) continue;
      const Endpoint::Answer answer = endpoint_.get(stop);
      if (answer.ok()) {
        context_.health.clear(kPart);
      } else if (!stop.stop_requested()) {
        context_.health.report(kPart, Effect::kDegraded,
                               fmt::format("heartbeat: {}; trying again", answer.words));
      }
      due = now + (answer.ok() ? interval : std::min(interval, kRetryInterval));
    }
  }

  bool all_is_well() {
    return context_.log.ready() && context_.log.leader() && alerts_work(context_.health.problems());
  }

  /// That nothing is known to be wrong is not enough: an idle daemon has not tried its disk.
  bool alerts_come_through(const std::stop_token& stop) {
    const std::int64_t before = alerts_.request_proof();
    while (alerts_.proof_count() == before) {
      if (!sleep_unless_stopped(stop, kPollInterval) || !all_is_well()) return false;
    }
    return true;
  }

  Context& context_;
  Alerts& alerts_;
  const Endpoint endpoint_;
  std::jthread thread_;
};

}  // namespace

std::unique_ptr<Module> make_heartbeat(Context& context, Alerts& alerts) {
  if (context.config.heartbeat.endpoint.url.empty()) return std::make_unique<Module>();
  return std::make_unique<Heartbeat>(context, alerts);
}

}  // namespace suavity::daemon
