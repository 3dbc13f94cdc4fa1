#include "daemon/cluster/replicas.h"

#include <fmt/format.h>

#include <span>
#include <vector>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr auto kLookEvery = 4s;
/// A replica that keeps up is heard from every second.
constexpr auto kSilentFor = 8s;
/// Each daemon has one record on its way at a time, so one that keeps up lags by a few at most.
constexpr std::uint64_t kMaxLag = 20;

bool is_absent(const jsPeerInfo& peer) {
  // 0: never since the stream's leader was elected.
  return peer.Offline || (peer.Active == 0 && !peer.Current) || peer.Active * 1ns > kSilentFor ||
         peer.Lag > kMaxLag;
}

}  // namespace

void Replicas::run(NatsSession& session, const std::stop_token& stop) {
  do {
    StreamInfo log;
    get_stream(session, config_, log);
    report_absent(*log.get());
    match_bucket(session, log->Config->Replicas);
    session.rest();
  } while (sleep_unless_stopped(stop, kLookEvery));
}

void Replicas::match_bucket(NatsSession& session, std::int64_t replicas) {
  const std::string name = "KV_" + config_.stream;
  StreamInfo bucket;
  // One that is missing or out of reach is the lease's concern.
  if (js_GetStreamInfo(bucket.out(), session.jetstream(), name.c_str(), nullptr, nullptr) !=
      NATS_OK) {
    return;
  }
  try {
    if (bucket->Config->Replicas != replicas) {
      bucket->Config->Replicas = replicas;
      const std::string what = fmt::format("the JetStream bucket {} {} replicas", name, replicas);
      check_nats(js_UpdateStream(nullptr, session.jetstream(), bucket->Config, nullptr, nullptr),
                 "give " + what);
      log_info("gave " + what);
    }
    health_.clear("bucket");
  } catch (const std::runtime_error& error) {
    health_.report("bucket", Effect::kWarning, error.what());
  }
}

void Replicas::report_absent(const jsStreamInfo& log) {
  std::set<std::string> absent;
  std::vector<std::string> lasting;
  if (log.Cluster != nullptr) {
    for (const jsPeerInfo* peer : std::span(log.Cluster->Replicas, log.Cluster->ReplicasLen)) {
      if (!is_absent(*peer)) continue;
      const std::string name = quote(peer->Name != nullptr ? peer->Name : "");
      absent.insert(name);
      if (absent_.contains(name)) lasting.push_back(name);
    }
  }
  absent_ = std::move(absent);
  if (lasting.empty()) return health_.clear("replicas");
  health_.report("replicas", Effect::kWarning,
                 fmt::format("the NATS server {} does not keep its replica of the log, so the "
                             "failure of another may stop the cluster; start it, or if it runs, "
                             "see \"Failures\" in the manual's page on clusters",
                             fmt::join(lasting, " and ")));
}

}  // namespace suavity::daemon
