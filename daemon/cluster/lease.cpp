#include "daemon/cluster/lease.h"

#include <fmt/format.h>

#include <utility>

#include "daemon/cluster/stream.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr const char* kKey = "leader";
constexpr auto kRenewEvery = 1s;
constexpr auto kHeldFor = 4s;
constexpr auto kFreeAfter = 6s;
/// Longer than a take-over, and than JetStream's election of a leader for the bucket.
constexpr auto kVacantAfter = 15s;

}  // namespace

Lease::Lease(const NatsConfig& config, std::function<bool()> fit)
    : config_(config), holder_id_(random_hex(8)), fit_(std::move(fit)) {}

void Lease::run(NatsSession& session, const std::stop_token& stop) try {
  NatsHandle<kvStore, kvStore_Destroy> bucket;
  while (!stop.stop_requested()) {
    if (!fit_()) {
      attended_ = SteadyClock::now();
      session.rest();
      sleep_unless_stopped(stop, 100ms);
      continue;
    }
    if (bucket.get() == nullptr) open_bucket(session, bucket);
    contend(session, bucket.get());
    sleep_unless_stopped(stop, kRenewEvery);
  }
} catch (const std::runtime_error& error) {
  // Here, since a server that cannot be reached at all says nothing about the bucket.
  const std::lock_guard lock(mutex_);
  failure_ = error.what();
  throw;
}

void Lease::on_failure(const std::exception&) {
  if (!fit_()) attended_ = SteadyClock::now();
}

bool Lease::vacant() const {
  return SteadyClock::now() > attended_.load() + kVacantAfter && fit_();
}

std::string Lease::problem() const {
  if (!vacant()) return {};
  const std::lock_guard lock(mutex_);
  return fmt::format(
      "no daemon holds the cluster's lease ({}), so each raises and sends alerts, and some may "
      "come twice; check that the JetStream bucket KV_{} is up and may be written",
      failure_, config_.stream);
}

void Lease::open_bucket(NatsSession& session, NatsHandle<kvStore, kvStore_Destroy>& bucket) {
  // A server without the log would give out a lease of its own.
  StreamInfo log;
  get_stream(session, config_, log);
  const natsStatus status = js_KeyValue(bucket.out(), session.jetstream(), config_.stream.c_str());
  if (status != NATS_NOT_FOUND) return check_nats(status, "open the bucket");
  kvConfig config;
  kvConfig_Init(&config);
  config.Bucket = config_.stream.c_str();
  config.Replicas = static_cast<int>(log->Config->Replicas);
  config.MaxBytes = 1 << 20;
  check_nats(js_CreateKeyValue(bucket.out(), session.jetstream(), &config), "create the bucket");
}

void Lease::contend(NatsSession& session, kvStore* bucket) {
  // From the bucket's leader. kvStore_Get() asks any replica, and one that is stuck behind the
  // others would make the key seem to change for ever, as if a dead holder still renewed it.
  NatsHandle<natsMsg, natsMsg_Destroy> last;
  const natsStatus status =
      js_GetLastMsg(last.out(), session.jetstream(), ("KV_" + config_.stream).c_str(),
                    fmt::format("$KV.{}.{}", config_.stream, kKey).c_str(), nullptr, nullptr);
  if (status != NATS_NOT_FOUND) check_nats(status, "read the leader's key");
  const bool found = status == NATS_OK;
  const std::uint64_t revision = found ? natsMsg_GetSequence(last.get()) : 0;
  // A deleted key is empty.
  const std::string_view holder = found ? data_of(last.get()) : "";
  const auto now = SteadyClock::now();
  if (revision != seen_revision_) {
    if (seen_revision_ != 0 && revision > seen_revision_) attended_ = now;
    seen_revision_ = revision;
    seen_since_ = now;
  }
  if (!holder.empty() && holder != holder_id_ && now < seen_since_ + kFreeAfter) return;
  // It fails if another was quicker.
  check_nats(found ? kvStore_UpdateString(nullptr, bucket, kKey, holder_id_.c_str(), revision)
                   : kvStore_CreateString(nullptr, bucket, kKey, holder_id_.c_str()),
             "write the leader's key");
  if (!held()) log_info("this daemon now notifies for the cluster");
  held_until_ = now + kHeldFor;
  attended_ = now;
}

}  // namespace suavity::daemon
