#include "daemon/cluster/follower.h"

#include <fmt/format.h>

#include <utility>

#include "daemon/cluster/roll_call.h"
#include "daemon/ingest/entries.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// With more than this waiting for the writer, no more is taken from the library.
constexpr std::size_t kMaxWaitingBytes = 16 << 20;
/// What the library may hold meanwhile. JetStream's flow control keeps it to about 32 MiB, but lets
/// as much again through at each heartbeat, so it is no bound for a writer that is slow or stuck.
constexpr int kMaxUnreadBytes = 48 << 20;
constexpr auto kHeartbeat = 5s;
/// A member that cannot reach the log for this long after its start serves what it has.
constexpr auto kStaleAfter = 3s;

/// A consumer of the stream, which ends with its session. It is not the library's ordered consumer,
/// which in version 3.4 crashes when it renews itself on a broken connection. The Follower notices
/// a gap or a silence itself.
class Subscription {
 public:
  Subscription(NatsSession& session, const NatsConfig& config, std::int64_t first)
      : session_(session) {
    jsSubOptions options;
    jsSubOptions_Init(&options);
    options.Stream = config.stream.c_str();
    options.Config.AckPolicy = js_AckNone;
    options.Config.FlowControl = true;
    options.Config.Heartbeat = std::chrono::nanoseconds(kHeartbeat).count();
    options.Config.Replicas = 1;
    options.Config.MemoryStorage = true;
    options.Config.DeliverPolicy = js_DeliverByStartSequence;
    options.Config.OptStartSeq = first;
    check_nats(js_SubscribeSync(subscription_.out(), session.jetstream(),
                                log_subject(config).c_str(), nullptr, &options, nullptr),
               "read the log in JetStream");
    // At a limit of its own the library would drop messages, and ask for them again at once.
    natsSubscription_SetPendingLimits(subscription_.get(), -1, -1);
  }
  Subscription(const Subscription&) = delete;
  Subscription& operator=(const Subscription&) = delete;
  ~Subscription() { session_.close(); }

  /// Null if none comes soon. It lasts until the next call.
  natsMsg* next() {
    session_.note_use();
    const natsStatus status = natsSubscription_NextMsg(message_.out(), subscription_.get(), 100);
    if (status != NATS_TIMEOUT) check_nats(status, "read the log in JetStream");
    return message_.get();
  }

  [[nodiscard]] int unread_bytes() const {
    int bytes = 0;
    natsSubscription_GetPending(subscription_.get(), nullptr, &bytes);
    return bytes;
  }

 private:
  NatsSession& session_;
  NatsHandle<natsSubscription, natsSubscription_Destroy> subscription_;
  NatsHandle<natsMsg, natsMsg_Destroy> message_;
};

}  // namespace

Follower::Follower(const NatsConfig& config, Writer& writer, Outbox& outbox)
    : config_(config), writer_(writer), outbox_(outbox), given_(writer.progress()) {}

void Follower::run(NatsSession& session, const std::stop_token& stop) {
  // The log is left with JetStream until the writer has room for more.
  while (writer_.waiting_bytes() > kMaxWaitingBytes) {
    if (!sleep_unless_stopped(stop, 20ms)) return;
  }
  StreamInfo info;
  if (!find_stream(session, config_, info)) {
    found_log(session, stop);
    get_stream(session, config_, info);
  }
  follow(session, info, stop);
}

void Follower::follow(NatsSession& session, StreamInfo& info, const std::stop_token& stop) {
  const std::int64_t target = join(*info.get());
  if (!reconfigured_) reconfigure(session, *info->Config);
  if (!problem().empty()) set_problem("catching up with the cluster's log");

  // From the last record that the store has, to see that the stream still agrees on it.
  Subscription subscription(
      session, config_,
      std::max<std::int64_t>(
          {given_.sequence - base_, static_cast<std::int64_t>(info->State.FirstSeq), 1}));
  bool agreed = given_.sequence - base_ < std::max<std::int64_t>(info->State.FirstSeq, 1);
  auto last_heard = SteadyClock::now();
  for (int missed = 0; !stop.stop_requested();) {
    if (agreed) note_if_caught_up(target);
    const bool held_up = writer_.waiting_bytes() > kMaxWaitingBytes;
    if (subscription.unread_bytes() > kMaxUnreadBytes || (held_up && !writer_.problem().empty())) {
      throw std::runtime_error("this daemon stores more slowly than the cluster's log grows");
    }
    if (held_up) {
      session.rest();
      sleep_unless_stopped(stop, 2ms);
    } else if (natsMsg* message = subscription.next()) {
      receive(message);
      agreed = true;
      missed = 0;
      last_heard = SteadyClock::now();
    } else if (SteadyClock::now() > last_heard + 1s) {
      // Silence may be an idle plant, or a consumer that died with its server.
      get_stream(session, config_, info);
      const std::string stream_id = given_.identity.stream_id;
      missed = join(*info.get()) > given_.sequence || !agreed ? missed + 1 : 0;
      if (missed > 1 || stream_id != given_.identity.stream_id) {
        throw std::runtime_error("JetStream has stopped delivering the log");
      }
      last_heard = SteadyClock::now();
    }
  }
}

/// A daemon cannot know that no store goes further than its own: the best may be switched off. So
/// one that has been in a cluster founds a log only when the operator names its store.
void Follower::found_log(NatsSession& session, const std::stop_token& stop) {
  session.rest();
  const std::size_t servers = count_servers_without_log(config_, session.server());
  outbox_.set_open(false);
  const Standing own = Standing::of(given_);
  const Standing best = call_roll(session, config_, own, stop);
  const std::string gone = fmt::format(
      "the cluster's log, the stream {}, is on none of the NATS servers that answer "
      "({} of {})",
      config_.stream, servers, config_.urls.size());
  if (best > own) {
    stop_serving();
    throw std::runtime_error(fmt::format(
        "{}, and another daemon has a better copy than this one: up to record {}, against {}; see "
        "that daemon's status",
        gone, best.sequence, own.sequence));
  }
  if (own.member && config_.found_from != state_name(writer_.progress())) {
    throw std::runtime_error(fmt::format(
        "{}; bring back the servers that have it. This store goes up to record {}. If the log is "
        "lost for good and no other daemon's store goes further, running or not, set found_from = "
        "{} under [nats] and restart this daemon",
        gone, own.sequence, state_name(given_)));
  }
  create_stream(session, config_, Origin::founded_on(given_));
}

void Follower::reconfigure(NatsSession& session, const jsStreamConfig& stream) try {
  reconfigure_stream(session, config_, stream);
  reconfigured_ = true;
  writer_.health().clear("stream");
} catch (const std::runtime_error& error) {
  writer_.health().report("stream", Effect::kWarning, error.what());
}

/// Returns the sequence of the log's last record.
std::int64_t Follower::join(const jsStreamInfo& info) {
  const Origin origin = origin_of(info);
  if (diverged_ && given_.identity.stream_id == origin.stream_id) reject(Fit::kAhead);
  const auto last = static_cast<std::int64_t>(info.State.LastSeq);
  const Fit fit = fit_of(given_, origin, static_cast<std::int64_t>(info.State.FirstSeq), last);
  if (fit != Fit::kFollows) reject(fit);
  if (given_.identity.stream_id != origin.stream_id) {
    given_.identity = {origin.log_id, origin.stream_id, true};
    writer_.set_identity(given_.identity);
    outbox_.abandon_sent();
    diverged_ = false;
  }
  base_ = origin.base;
  return base_ + last;
}

void Follower::receive(natsMsg* message) {
  NatsHandle<jsMsgMetaData, jsMsgMetaData_Destroy> about;
  check_nats(natsMsg_GetMetaData(about.out(), message), "read the log in JetStream");
  Record record = decode_record(data_of(message));
  record.sequence = base_ + static_cast<std::int64_t>(about->Sequence.Stream);
  if (record.sequence == given_.sequence && record.stamp != given_.stamp) {
    diverged_ = true;
    reject(Fit::kAhead);
  }
  if (record.sequence <= given_.sequence) return;
  if (record.sequence != given_.sequence + 1) {
    throw std::runtime_error("JetStream passed over a part of the log");
  }
  for (Entry& entry : record.entries) {
    if (entry.kind == kBatchKind)
      entry.weight = static_cast<int>(Batch::decode(entry.payload).items.size());
  }
  // Only now: a record that could not be read must not count as given.
  given_.sequence = record.sequence;
  given_.stamp = record.stamp;
  outbox_.claim(record);
  writer_.push(std::move(record));
}

void Follower::note_if_caught_up(std::int64_t target) {
  if (problem().empty() || writer_.progress().sequence < target) return;
  given_.identity.restored = false;
  writer_.set_identity(given_.identity);
  const bool was_ready = ready_.exchange(true);
  if (std::exchange(warned_, false) || !was_ready) log_info("following the cluster's log");
  unfit_ = false;
  set_problem("");
  outbox_.set_open(true);
}

/// The store is known to be behind, and may lack the revocation of a token. That is remembered, so
/// that a restart out of the log's reach does not serve it either.
void Follower::stop_serving() {
  unfit_ = true;
  ready_ = false;
  if (given_.identity.stream_id.empty()) return;
  given_.identity.restored = true;
  writer_.set_identity(given_.identity);
}

void Follower::reject(Fit fit) {
  outbox_.set_open(false);
  if (fit == Fit::kAhead) {
    // What it has is still worth serving, and may be the only copy.
    throw std::runtime_error(fmt::format(
        "this store has entries that the cluster's log has lost or never had, so keep its folder. "
        "It goes up to record {}. To start a new log from it, set a new stream and found_from = {} "
        "under [nats], but first read \"If the log is lost\" in the manual's page on clusters",
        given_.sequence, state_name(given_)));
  }
  const std::string problem =
      fit == Fit::kForeign
          ? "this data folder holds data that is not from the cluster's log, so keep it; to join "
            "the cluster, give another, empty --data-dir"
          : "the cluster's log does not reach back to this store; keep its folder, and restore a "
            "fresh backup of a daemon that follows the log into a new one";
  set_problem(problem);
  refused_ = fit == Fit::kForeign && !ready_;
  stop_serving();
  throw std::runtime_error(problem);
}

void Follower::on_failure(const std::exception& error) {
  if (refused_) return;
  set_problem(error.what());
  const auto now = SteadyClock::now();
  if (now >= next_warning_) {
    log_warning(error.what());
    next_warning_ = now + 10s;
    warned_ = true;
  }
  const bool was_member = !given_.identity.stream_id.empty() && !given_.identity.restored;
  if (was_member && !unfit_ && now > started_ + kStaleAfter) ready_ = true;
}

std::string Follower::problem() const {
  const std::lock_guard lock(mutex_);
  return problem_;
}

void Follower::set_problem(std::string problem) {
  const std::lock_guard lock(mutex_);
  problem_ = std::move(problem);
}

}  // namespace suavity::daemon
