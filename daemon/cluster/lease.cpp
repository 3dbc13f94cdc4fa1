#include "daemon/cluster/lease.h"

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr const char* kKey = "leader";
constexpr auto kRenewEvery = 1s;
constexpr auto kHeldFor = 4s;
constexpr auto kFreeAfter = 6s;

}  // namespace

Lease::Lease(const NatsConfig& config, std::function<int()> replicas)
    : bucket_name_(config.stream), holder_id_(random_hex(8)), replicas_(std::move(replicas)) {}

void Lease::run(NatsSession& session, const std::stop_token& stop) {
  NatsHandle<kvStore, kvStore_Destroy> bucket;
  while (!stop.stop_requested()) {
    const int replicas = replicas_();
    if (replicas == 0) {
      pause(stop, 100ms);
      continue;
    }
    if (bucket.get() == nullptr &&
        js_KeyValue(bucket.out(), session.jetstream(), bucket_name_.c_str()) != NATS_OK) {
      kvConfig config;
      kvConfig_Init(&config);
      config.Bucket = bucket_name_.c_str();
      config.Replicas = replicas;
      config.MaxBytes = 1 << 20;
      check_nats(js_CreateKeyValue(bucket.out(), session.jetstream(), &config),
                 "create the JetStream bucket " + bucket_name_);
    }
    contend(bucket.get());
    pause(stop, kRenewEvery);
  }
}

void Lease::contend(kvStore* bucket) {
  NatsHandle<kvEntry, kvEntry_Destroy> entry;
  const natsStatus status = kvStore_Get(entry.out(), bucket, kKey);
  if (status != NATS_NOT_FOUND) check_nats(status, "read the leader's key");
  const bool taken = status == NATS_OK;
  const std::uint64_t revision = taken ? kvEntry_Revision(entry.get()) : 0;
  const auto now = SteadyClock::now();
  if (revision != seen_revision_) {
    seen_revision_ = revision;
    seen_since_ = now;
  }
  if (taken && kvEntry_ValueString(entry.get()) != holder_id_ && now < seen_since_ + kFreeAfter) {
    return;
  }
  // It fails if another was quicker, or if what was read came from a replica that is behind.
  check_nats(taken ? kvStore_UpdateString(nullptr, bucket, kKey, holder_id_.c_str(), revision)
                   : kvStore_CreateString(nullptr, bucket, kKey, holder_id_.c_str()),
             "write the leader's key");
  if (!held()) log_info("this daemon now notifies for the cluster");
  held_until_ = now + kHeldFor;
}

}  // namespace suavity::daemon
